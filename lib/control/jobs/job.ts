import { clip } from "../../base/text.js";
import { isoTime } from "../../base/time.js";
import type { Job, Plan, Stage } from "../../plan/plan.js";
import type { StepReport } from "../../step-kit/protocol.js";
import type { Control } from "../control.js";
import {
  type CallingPhase,
  type EndedPhase,
  inPhase,
  type JobRecord,
  type JobRef,
  type JobResult,
} from "../model/job.js";
import type { Run } from "../model/run.js";
import { updateJob } from "../runs/job-store.js";
import { cancellationIn } from "../runs/progress.js";
import { entryAt, getRun, loadPlan, updateRun, withStage } from "../runs/runs.js";
import { outputsToInherit } from "./builds.js";
import { CLEAN_UP_MINUTES, isCleanUpOverdue } from "./clean-up.js";

/** A job with its run, plan and stage, as read at one moment. */
export interface JobInRun {
  control: Control;
  ref: JobRef;
  run: Run;
  plan: Plan;
  stage: Stage;
  job: Job;
  /** True for a clean-up job whose stage cannot wait for it any longer. */
  outOfTime: boolean;
}

const MAX_ERROR_LENGTH = 8000;
const MAX_STEPS_BYTES = 220 * 1024;

export async function locateJob(control: Control, { run: id, stage: stageNumber, job }: JobRef): Promise<JobInRun> {
  const run = await getRun(control, id);
  const plan = await loadPlan(control, run);
  const stage = entryAt(plan.stages, stageNumber);
  const planned = entryAt(stage.jobs, job);
  const outOfTime = planned.when !== undefined && (await isCleanUpOverdue(control, run, stageNumber, stage));
  return { control, ref: { run: id, stage: stageNumber, job }, run, plan, stage, job: planned, outOfTime };
}

/**
 * Changes the job's phase unless it has changed since `seen` was read, and returns whether it did. A `patch` function
 * gets the current record, with anything noted since `seen`, such as the runner's handle.
 */
export async function moveJob(
  { control, ref }: JobInRun,
  seen: JobRecord,
  patch: Partial<JobRecord> | ((current: JobRecord) => Partial<JobRecord>),
): Promise<boolean> {
  const moved = await updateJob(control, ref, (record) =>
    record.turn === seen.turn && record.phase.kind !== "ended"
      ? { ...(typeof patch === "function" ? patch(record) : patch), turn: seen.turn + 1 }
      : undefined,
  );
  return moved !== undefined;
}

/** Notes a fact about the call that is under way, such as a heartbeat. */
export async function noteOnCall(
  { control, ref }: JobInRun,
  change: (record: JobRecord<CallingPhase>) => (Partial<CallingPhase> & Pick<JobRecord, "steps">) | undefined,
): Promise<void> {
  await updateJob(control, ref, (record) => {
    if (!inPhase(record, "calling")) return undefined;
    const noted = change(record);
    if (noted === undefined) return undefined;
    const { steps = record.steps, ...patch } = noted;
    return { steps, phase: { ...record.phase, ...patch } };
  });
}

/** Shortens the steps' names and errors until they fit in the job's record. */
export function fitSteps(steps: StepReport[]): StepReport[] {
  let fitted = steps;
  for (let limit = 1024; limit >= 8 && Buffer.byteLength(JSON.stringify(fitted)) > MAX_STEPS_BYTES; limit /= 2)
    fitted = steps.map((step) => ({
      ...step,
      name: clip(step.name, limit),
      error: step.error && clip(step.error, limit),
    }));
  return fitted;
}

function leftOpen({ phase }: JobRecord): Omit<EndedPhase, "kind" | "result"> {
  if (phase.kind === "pending") return {};
  const call = phase.call && { ...phase.call, state: undefined };
  return phase.kind === "calling" ? { call, handle: phase.runner?.handle } : { call, request: phase.request };
}

/** `facts.reported` says that the runner itself ends the job, and so needs no stopping. */
export async function endJob(
  jobInRun: JobInRun,
  seen: JobRecord,
  ending: JobResult,
  facts: Pick<JobRecord, "startedAt" | "steps" | "reported"> = {},
): Promise<boolean> {
  const error = ending.error && clip(ending.error, MAX_ERROR_LENGTH);
  const outputs = (ending.status !== "succeeded" && (await outputsToInherit(jobInRun))) || ending.outputs;
  const result = { ...ending, error, outputs, endedAt: isoTime(jobInRun.control.clock.now()) };
  return moveJob(jobInRun, seen, (current) => {
    const steps = (facts.steps ?? current.steps)?.map((step) => {
      if (step.status === "queued") return { ...step, status: "skipped" as const };
      return step.status === "running" ? { ...step, status: ending.status } : step;
    });
    const open = { ...leftOpen(current), ...(facts.reported && { handle: undefined }) };
    return { ...facts, steps: steps && fitSteps(steps), phase: { kind: "ended", result, ...open } };
  });
}

/** Why the job must stop even if it is already running. A cancel does not stop a clean-up job. */
export function abortReason({ run, ref, job, outOfTime }: JobInRun): string | undefined {
  // Only a late call finds its stage ended, and another run may hold the stage's lock by then.
  if (run.stages[ref.stage]?.endedAt) return cancellationIn(run, ref.stage)?.reason ?? "The stage has ended";
  if (job.when === undefined) return cancellationIn(run, ref.stage)?.reason;
  return outOfTime
    ? `Stopped, because the stage waits ${CLEAN_UP_MINUTES} minutes at most for its clean-up`
    : undefined;
}

/** Why the job may not start, if that is so. */
export function stopReason(jobInRun: JobInRun): string | undefined {
  const haltedBy = jobInRun.job.when === undefined ? jobInRun.run.stages[jobInRun.ref.stage]?.haltedBy : undefined;
  if (cancellationIn(jobInRun.run, jobInRun.ref.stage) || haltedBy === undefined) return abortReason(jobInRun);
  return `The stage stopped because ${haltedBy} failed`;
}

/** Lets no more of the stage's jobs start, clean-up jobs aside. */
export async function haltStage({ control, ref }: JobInRun, failed: string): Promise<void> {
  await updateRun(control, ref.run, (run) =>
    run.stages[ref.stage]?.haltedBy ? undefined : { stages: withStage(run, ref.stage, { haltedBy: failed }) },
  );
}
