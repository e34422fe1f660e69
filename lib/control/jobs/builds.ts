import { DAY, isoTime } from "../../base/time.js";
import { type Artifact, StepTypes } from "../../plan/plan.js";
import type { Value } from "../../plan/value.js";
import type { Control } from "../control.js";
import { compoundId } from "../ids.js";
import type { JobResult } from "../model/job.js";
import type { Run } from "../model/run.js";
import { Table } from "../table.js";
import type { JobInRun } from "./job.js";

// What jobs leave behind for later runs.

export interface Build {
  contentKey: string;
  blob?: string;
  usedAt: number;
  /** A step registry's build, which any number of runs may have pinned. */
  lasting?: boolean;
}

export const buildTable = (control: Control): Table<Build> => new Table(control, "builds");

/** Blueprint artifacts, in the order in which they expire. */
export const expiringBlobs = (control: Control): Table<{ id: string; blob: string; expiresAt: number }> =>
  new Table(control, "expiring-blobs");

/** By job key: the outputs of the stage's latest successful Terraform apply, which describe what exists. */
export const appliedOutputs = (
  control: Control,
  { project, name }: Pick<Run, "project" | "name">,
  stage: string,
): Table<Record<string, Value>> => new Table(control, "applied-outputs", compoundId(project, name, stage));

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
  if (work.type === StepTypes.terraform && stage.name !== null) {
    await appliedOutputs(control, run, stage.name).set(job.key, result.outputs ?? {});
  }
}
