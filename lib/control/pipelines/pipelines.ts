import { NotFound } from "../../base/errors.js";
import { hashOf } from "../../base/hash.js";
import type { Definition } from "../../language/types.js";
import type { Plan, Target, TimeWindow } from "../../plan/plan.js";
import type { Control } from "../control.js";
import { compoundId } from "../store/ids.js";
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
  /** The hash of the definition that changes are reviewed against, and the revision that brought it. */
  approved?: { definition: string; revision: number };
  /** As of the approved definition, so that a push alone cannot put a stage out of an operator's reach. */
  stages: { name: string; target: Target; window?: TimeWindow }[];
}

export const pipelineTable = (control: Control): Table<PipelineRecord> => new Table(control, "pipelines");

export function pipelineId({ project, name }: { project: string; name: string }): string {
  return compoundId(project, name);
}

export function stagesOf(plan: Plan): PipelineRecord["stages"] {
  return plan.stages.flatMap(({ name, target, window }) => (name !== null && target ? { name, target, window } : []));
}

/** `project` is needed only where two projects have a pipeline of that name. */
export async function findPipeline(control: Control, name: string, project?: string): Promise<PipelineRecord> {
  const all = await pipelineTable(control).all(project === undefined ? "" : compoundId(project));
  const [match, ...others] = all.filter((pipeline) => pipeline.name === name);
  if (match && others.length === 0) return match;
  if (match) {
    const projects = [match, ...others].map((pipeline) => pipeline.project).join(", ");
    throw new NotFound(`Several projects have a pipeline ${name}: ${projects}. Name one with --project.`);
  }
  const names = [...new Set(all.map((pipeline) => pipeline.name))].join(", ");
  const hint = names ? `These have: ${names}.` : "Push it, or `slipway deploy` it with --project OWNER/NAME.";
  throw new NotFound(`No pipeline ${JSON.stringify(name)} has run. ${hint}`);
}

export async function storeDefinition(control: Control, definition: Definition): Promise<string> {
  const hash = hashOf(definition);
  await control.blobs.put(`definitions/${hash}`, Buffer.from(JSON.stringify(definition)));
  return hash;
}

export async function loadDefinition(control: Control, hash: string): Promise<Definition> {
  const bytes = await control.blobs.get(`definitions/${hash}`);
  if (bytes === undefined) throw new NotFound(`The stored pipeline definition ${hash} is gone`);
  return JSON.parse(Buffer.from(bytes).toString()) as Definition;
}
