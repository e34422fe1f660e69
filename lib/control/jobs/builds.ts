import { DAY, isoTime } from "../../base/time.js";
import type { Artifact } from "../../plan/plan.js";
import type { Value } from "../../plan/value.js";
import type { Control } from "../control.js";
import { type JobResult, resultOf } from "../model/job.js";
import type { Run } from "../model/run.js";
import { readJob } from "../runs/job-store.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";
import type { JobInRun } from "./job.js";

export interface Build {
  contentKey: string;
  blob?: string;
  usedAt: number;
  /** A step registry's build, which any number of runs may have pinned. */
  lasting?: boolean;
}

export const buildTable = (control: Control): Table<Build> => new Table(control, TableKeys.builds);

/** Blueprint artifacts, in the order in which they expire. */
export const expiringBlobs = (control: Control): Table<{ id: string; blob: string; expiresAt: number }> =>
  new Table(control, TableKeys.expiringBlobs);

/** By job key: the outputs of each step's latest success in a stage, which describe what exists. */
const latestOutputs = (
  control: Control,
  { project, name }: Pick<Run, "project" | "name">,
  stage: string,
): Table<Record<string, Value>> => new Table(control, TableKeys.appliedOutputs(project, name, stage));

/** Says whether the artifact has been built and is still there, and keeps it from expiring. */
export async function reuseBuild(control: Control, artifact: Artifact): Promise<boolean> {
  const usedAt = control.clock.now();
  const build = await buildTable(control).update(artifact.contentKey, (found) => found && { ...found, usedAt });
  return build !== undefined && (build.blob === undefined || (await control.blobs.size(build.blob)) !== undefined);
}

export async function keepProducts({ control, run, stage, job }: JobInRun, result: JobResult): Promise<void> {
  const { work } = job;
  if (result.mocked || result.reused) return;
  if (work.kind === "shell") {
    if (result.artifact === undefined || work.artifact === undefined) return;
    const { blob } = result.artifact;
    const expiresAt = Date.parse(result.endedAt ?? "") + work.artifact.retentionDays * DAY;
    const id = `${isoTime(expiresAt)}/${blob}`;
    await expiringBlobs(control).create(id, { id, blob, expiresAt });
    return;
  }
  if (result.status !== "succeeded") return;
  if (work.produces) {
    const { contentKey } = work.produces;
    const blob = work.produces.kind === "bundle" ? work.produces.blob : undefined;
    const lasting = run.kind === "registry" || undefined;
    await buildTable(control).set(contentKey, { contentKey, blob, lasting, usedAt: control.clock.now() });
  }
  if (stage.name !== null && !work.produces && !work.mirrorsTo) {
    const { outputs = {} } = result;
    await latestOutputs(control, run, stage.name).update(job.key, (earlier = {}) =>
      JSON.stringify(earlier) === JSON.stringify(outputs) ? undefined : outputs,
    );
  }
}

/** The outputs that later steps read when a rollback skips this step or tolerates its failure. */
export async function outputsToInherit({ control, ref, run, stage, job }: JobInRun): Promise<JobResult["outputs"]> {
  const target = run.cause.kind === "rollback" ? run.cause.of : undefined;
  if (target === undefined || stage.name === null || (job.skip === undefined && !job.allowFailure)) return undefined;
  const ofTarget = resultOf(await readJob(control, { ...ref, run: target }))?.outputs;
  return { ...ofTarget, ...(await latestOutputs(control, run, stage.name).get(job.key)) };
}
