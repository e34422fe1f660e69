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

// Which results of a run a rerun need not make again.

/** The jobs of which `holds` is true, and of all that they follow. */
function throughPrerequisites(stage: Stage, holds: (job: number) => boolean): Set<number> {
  const found = new Set<number>();
  for (const job of orderOf(stage))
    if (holds(job) && entryAt(stage.jobs, job).after.every((earlier) => found.has(earlier))) found.add(job);
  return found;
}

const isChanging = (control: Control, stage: Stage, job: number): boolean =>
  changesStage(control, entryAt(stage.jobs, job)) !== "never";

/** The successes that follow nothing which has to run again. With `changesStand` false, every changing job has to. */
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

/** The run whose changes a rerun of this one can build on: itself, or the one whose results it kept. */
export function standingChanges(lane: Lane, run: Run, number: number): string | undefined {
  return [run.id, run.stages[number]?.buildsOn].find((id) => id !== undefined && isAsLeftBy(lane, id));
}

/**
 * For a rerun that has just got into its lane, which may have changed while it waited. If the changes that it kept
 * still stand, they become its own. If not, it forgets them and all that follows them. Says whether it forgot any.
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
  // The changing jobs go last, so that one is left to prompt a repeat of this if it is cut short.
  for (const job of [...kept.filter((job) => !stands.has(job) && !isChanging(control, stage, job)), ...changing]) {
    await updateJob(control, { run: run.id, stage: number, job }, (record) =>
      isKept(record) ? { phase: { kind: "pending" }, startedAt: undefined, steps: undefined } : undefined,
    );
  }
  return true;
}
