import { Refused } from "../../base/errors.js";
import { isoTime } from "../../base/time.js";
import type { Control } from "../control.js";
import { isAtWorkOnAgent } from "../jobs/liveness.js";
import { type Actor, SYSTEM } from "../model/event.js";
import { isOpen, statusOf } from "../model/job.js";
import type { Cancellation, Run } from "../model/run.js";
import { hasEnded } from "../model/views.js";
import { jobsOfStage } from "../runs/job-store.js";
import { executionOf, flagCancellation, getRun, runningStage } from "../runs/runs.js";
import { advanceRuns } from "./advance.js";
import { auditCancellation, finishRun } from "./finish.js";

/**
 * Flags the run, and tells whatever waits in it. Runners learn of it from their next heartbeat, and clean up.
 * Says whether the run is now cancelling, for this request or an earlier one.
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
  await auditCancellation(control, run);
  await advanceRuns(control, [id]);

  // With its process dead, nothing else would end it.
  const execution = executionOf(run);
  const status = execution && (await control.engine.status(execution));
  const isDead = status === "suspended" && !(await isAtWorkOnAgent(control, run));
  if (isDead || (status === "missing" && !run.admitted)) await abandonRun(control, run);
  return true;
}

/** Ends a run at once, where no runner of it is left to clean up. */
export async function abandonRun(control: Control, run: Run): Promise<void> {
  const execution = executionOf(run);
  if (execution) await control.engine.stop(execution);
  await finishRun(control, run.id);
}

/**
 * For a run whose stage's execution is over. If that was cut short, this cancels the jobs that it left open, and says
 * whether a runner is still at work. The stage then keeps its lock, and the reconciler ends the run.
 */
export async function awaitsCleanUp(control: Control, id: string, stage?: number): Promise<boolean> {
  const number = runningStage(await getRun(control, id));
  if (number < 0 || number !== (stage ?? number)) return false;
  const openJobs = async () => (await jobsOfStage(control, id, number)).filter(isOpen);
  if ((await openJobs()).length === 0) return false;
  const reason = "Its execution was stopped outside Slipway, or failed";
  await stopRun(control, { id }, { outcome: "cancelled", actor: SYSTEM, reason });
  return (await openJobs()).some((record) => statusOf(record) === "running");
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
