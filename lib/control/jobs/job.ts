import { clip } from "../../base/text.js";
import { isoTime } from "../../base/time.js";
import type { Job, Plan, Stage } from "../../plan/plan.js";
import type { StepReport } from "../../runner/protocol.js";
import type { Control } from "../control.js";
import { updateJob } from "../job-store.js";
import {
  type CallingPhase,
  type EndedPhase,
  inPhase,
  type JobRecord,
  type JobRef,
  type JobResult,
} from "../model/job.js";
import type { Run } from "../model/run.js";
import { entryAt, getRun, loadPlan } from "../runs.js";

/** A job with all that surrounds it, as read at one moment. */
export interface JobInRun {
  control: Control;
  ref: JobRef;
  run: Run;
  plan: Plan;
  stage: Stage;
  job: Job;
}

const MAX_ERROR_LENGTH = 8000;
const MAX_STEPS_BYTES = 220 * 1024;

export async function locateJob(control: Control, { run: id, stage: stageNumber, job }: JobRef): Promise<JobInRun> {
  const run = await getRun(control, id);
  const plan = await loadPlan(control, run);
  const stage = entryAt(plan.stages, stageNumber);
  return { control, ref: { run: id, stage: stageNumber, job }, run, plan, stage, job: entryAt(stage.jobs, job) };
}

/**
 * Changes the job's phase, unless it has changed since `seen` was read. Says whether it did. A function as `patch` gets
 * the record with what has been noted on it meanwhile, such as its runner's handle.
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

/** Cuts the texts of a great many steps, so that their job's record can still be stored. */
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
export function endJob(
  at: JobInRun,
  seen: JobRecord,
  ending: JobResult,
  facts: Pick<JobRecord, "startedAt" | "steps" | "reported"> = {},
): Promise<boolean> {
  const error = ending.error && clip(ending.error, MAX_ERROR_LENGTH);
  const result = { ...ending, error, endedAt: isoTime(at.control.clock.now()) };
  return moveJob(at, seen, (current) => {
    const steps = (facts.steps ?? current.steps)?.map((step) => {
      if (step.status === "queued") return { ...step, status: "skipped" as const };
      return step.status === "running" ? { ...step, status: ending.status } : step;
    });
    const open = { ...leftOpen(current), ...(facts.reported && { handle: undefined }) };
    return { ...facts, steps: steps && fitSteps(steps), phase: { kind: "ended", result, ...open } };
  });
}

/** Why even what is under way in the job's stage must stop, if that is so. */
export function abortReason({ run, ref }: JobInRun): string | undefined {
  // Only a call that arrives late finds its stage ended, and the stage's lock may be another run's by then.
  return run.cancellation?.reason ?? (run.stages[ref.stage]?.endedAt ? "The stage has ended" : undefined);
}

/** Why nothing new may start in the job's stage, if that is so. */
export function stopReason(at: JobInRun): string | undefined {
  const haltedBy = at.run.stages[at.ref.stage]?.haltedBy;
  if (at.run.cancellation || haltedBy === undefined) return abortReason(at);
  return `The stage stopped because ${haltedBy} failed`;
}
