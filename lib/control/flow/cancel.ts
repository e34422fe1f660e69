import { Refused } from "../../base/errors.js";
import { isoTime } from "../../base/time.js";
import type { Control } from "../control.js";
import { isAtWorkOnAgent } from "../jobs/liveness.js";
import { type Actor, SYSTEM } from "../model/event.js";
import { isOpen, statusOf } from "../model/job.js";
import type { Cancellation, Run } from "../model/run.js";
import { hasEnded } from "../model/views.js";
import { jobsOfStage } from "../runs/job-store.js";
import { cancellationIn, runningStages } from "../runs/progress.js";
import { executionOf, flagCancellation, flagStageCancellation, getRun } from "../runs/runs.js";
import { advanceRuns } from "./advance.js";
import { auditCancellation, finishRun } from "./finish.js";

/**
 * Flags the run as cancelled and wakes its waiting jobs. Runners learn of the cancel at their next heartbeat, and clean
 * up. Returns whether the run is now cancelling, because of this request or an earlier one.
 */
export async function stopRun(
  control: Control,
  { id }: Pick<Run, "id">,
  cancellation: Cancellation,
  stillApplies?: (run: Run) => boolean,
): Promise<boolean> {
  await flagCancellation(control, id, { ...cancellation, requestedAt: isoTime(control.clock.now()) }, stillApplies);
  const run = await getRun(control, id);
  if (run.cancellation === undefined) return false;
  await windUp(control, run);
  return true;
}

/** As `stopRun`, for a reason that concerns one stage. In a wave, the other stages are left to finish. */
export async function stopStage(
  control: Control,
  id: string,
  stage: number,
  cancellation: Cancellation,
  stillApplies: (run: Run) => boolean = () => true,
): Promise<boolean> {
  const requested = { ...cancellation, requestedAt: isoTime(control.clock.now()) };
  await flagStageCancellation(control, id, stage, requested, stillApplies);
  const run = await getRun(control, id);
  if (cancellationIn(run, stage) === undefined) return false;
  await windUp(control, run);
  return true;
}

async function windUp(control: Control, run: Run): Promise<void> {
  const { id } = run;
  await auditCancellation(control, run);
  await advanceRuns(control, [id]);

  if (run.cancellation === undefined) return;
  // A run whose process has died cannot end itself, so end it here.
  const execution = executionOf(run);
  const status = execution && (await control.engine.status(execution));
  const isDead = status === "suspended" && !(await isAtWorkOnAgent(control, run));
  if (isDead || (status === "missing" && !run.admitted)) await abandonRun(control, run);
}

/** Ends a run at once. Only for a run with no runner left that could clean up. */
export async function abandonRun(control: Control, run: Run): Promise<void> {
  const execution = executionOf(run);
  if (execution) await control.engine.stop(execution);
  await finishRun(control, run.id);
}

/**
 * Call once a stage's execution is over. Cancels the jobs that an aborted execution left open, and returns whether a
 * runner is still working. If so, the stage keeps its lock and the reconciler ends the run later.
 */
export async function awaitsCleanUp(control: Control, id: string, stage?: number): Promise<boolean> {
  const reason = "Its execution was stopped outside Slipway, or failed";
  let isWorking = false;
  for (const number of runningStages(await getRun(control, id))) {
    const openJobs = async () => (await jobsOfStage(control, id, number)).filter(isOpen);
    if (number !== (stage ?? number) || (await openJobs()).length === 0) continue;
    await stopStage(control, id, number, { outcome: "cancelled", actor: SYSTEM, reason });
    if ((await openJobs()).some((record) => statusOf(record) === "running")) isWorking = true;
  }
  return isWorking;
}

export async function cancelRun(control: Control, id: string, actor: Actor, why?: string): Promise<void> {
  const reason = `Cancelled by ${actor.name}${why ? `: ${why}` : ""}`;
  if (
    !hasEnded((await getRun(control, id)).status) &&
    (await stopRun(control, { id }, { outcome: "cancelled", actor, reason }))
  )
    return;
  throw new Refused(`Run ${id} has already ended: it is ${(await getRun(control, id)).status}`);
}
