import type { Stage } from "../../plan/plan.js";
import { orderOf } from "../../plan/stage-order.js";
import type { Control } from "../control.js";
import { carriedJob, type JobRecord, resultOf } from "../model/job.js";
import type { Run } from "../model/run.js";
import { jobsOfStage, updateJob } from "../runs/job-store.js";
import { changesStage } from "../runs/job-traits.js";
import { entryAt } from "../runs/runs.js";
import { isAsLeftBy, type Lane } from "./lane.js";
import { recordChange } from "./occupancy.js";

/** The jobs for which `holds` is true of the job and of all its direct and indirect prerequisites. */
function throughPrerequisites(stage: Stage, holds: (job: number) => boolean): Set<number> {
  const found = new Set<number>();
  for (const job of orderOf(stage))
    if (holds(job) && entryAt(stage.jobs, job).after.every((earlier) => found.has(earlier))) found.add(job);
  return found;
}

const isChanging = (control: Control, stage: Stage, job: number): boolean =>
  changesStage(control, entryAt(stage.jobs, job)) !== "never";

/** The results that a rerun can keep: successes whose prerequisites are kept too. Changing jobs need `changesStand`. */
export async function keptResults(
  control: Control,
  run: Run,
  number: number,
  stage: Stage,
  changesStand: boolean,
): Promise<JobRecord[]> {
  const records = await jobsOfStage(control, run.id, number);
  const results = new Map(records.map((record) => [record.job, resultOf(record)]));
  const stands = throughPrerequisites(stage, (job) => {
    const { skip, allowFailure, when } = entryAt(stage.jobs, job);
    const { status, blocked } = results.get(job) ?? {};
    if (skip !== undefined || (status === "skipped" && !blocked)) return true;
    if (status === "failed") return allowFailure === true;
    return status === "succeeded" && when !== "on_failure" && (changesStand || !isChanging(control, stage, job));
  });
  return records.flatMap(({ job, steps, startedAt }) => {
    const result = results.get(job);
    if (result?.status !== "succeeded" || !stands.has(job)) return [];
    return { ...carriedJob(number, job, { ...result, reused: true }), steps, startedAt };
  });
}

/** The run whose changes are still intact in the lane: this run, or the run whose results it kept. */
export function standingChanges(lane: Lane, run: Run, number: number): string | undefined {
  return [run.id, run.stages[number]?.buildsOn].find((id) => id !== undefined && isAsLeftBy(lane, id));
}

/**
 * Checks a rerun's kept results once it enters its lane, which may have changed while it queued. Kept changes that are
 * intact become the rerun's own. Otherwise they and their dependants are reset, and this returns true.
 */
export async function confirmKeptResults(
  control: Control,
  run: Run,
  number: number,
  stage: Stage,
  lane: Lane,
): Promise<boolean> {
  if (run.cause.kind !== "rerun") return false;
  const isKept = (record: JobRecord): boolean => !record.machine.reached && resultOf(record) !== undefined;
  const kept = (await jobsOfStage(control, run.id, number)).filter(isKept).map(({ job }) => job);
  const changing = kept.filter((job) => isChanging(control, stage, job));
  if (changing.length === 0) return false;
  if (standingChanges(lane, run, number) !== undefined) {
    const names = changing.map((job) => entryAt(stage.jobs, job).name);
    if (lane.partial) await recordChange(control, run, number, names);
    return false;
  }
  const stands = throughPrerequisites(
    stage,
    (job) => entryAt(stage.jobs, job).skip !== undefined || !isChanging(control, stage, job),
  );
  // Reset the changing jobs last, so that after a crash one remains and makes this function run again.
  for (const job of [...kept.filter((job) => !stands.has(job) && !isChanging(control, stage, job)), ...changing]) {
    await updateJob(control, { run: run.id, stage: number, job }, (record) =>
      isKept(record) ? { phase: { kind: "pending" }, startedAt: undefined, steps: undefined } : undefined,
    );
  }
  return true;
}
