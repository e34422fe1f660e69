import type { Target, TimeWindow } from "../../plan/plan.js";
import type { Control } from "../control.js";
import type { Unchanged } from "../model/event.js";
import { compoundId } from "../store/ids.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";

export interface PipelineRecord {
  project: string;
  name: string;
  revision: number;
  /** The run that took the latest revision number. */
  latestRun: string;
  /** The newest run that repeats a stored plan: a retry, a rerun, a roll-forward or a rollback. */
  latestRepeat?: { revision: number; run: string };
  /** The tracked branch and its last accepted commit. `forced`: no ordinary push brought that commit. */
  accepted?: { sha: string; branch: string; forced: boolean };
  /** What the latest revision watches, and the id of that content. Set only if an unchanged push may be skipped. */
  watched?: { paths: string[]; content: string };
  /** The latest push that was skipped, so that its audit event is the same if it has to be written again. */
  skipped?: { delivery: string; at: string; revision: number; unchanged: Unchanged };
  /** The hash of the definition that changes are reviewed against, and the revision that brought it. */
  approved?: { definition: string; revision: number };
  /** The approved definition's stages, so that an unreviewed push cannot hide a stage from operators. */
  stages: { name: string; wave?: string; target: Target; window?: TimeWindow }[];
}

export const pipelineTable = (control: Control): Table<PipelineRecord> => new Table(control, TableKeys.pipelines);

export function pipelineId({ project, name }: { project: string; name: string }): string {
  return compoundId(project, name);
}

/** The branch that a pipeline tracks. Undefined until the pipeline has accepted a commit. */
export async function trackedBranch(control: Control, project: string, name: string): Promise<string | undefined> {
  return (await pipelineTable(control).get(pipelineId({ project, name })))?.accepted?.branch;
}

/** The newest run of the pipeline's newest revision, retries included. */
export function latestRunOf({ revision, latestRun, latestRepeat }: PipelineRecord): string {
  return latestRepeat?.revision === revision ? latestRepeat.run : latestRun;
}
