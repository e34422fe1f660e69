import pLimit from "p-limit";
import { messageOf } from "../../base/errors.js";
import { isoTime, MINUTE } from "../../base/time.js";
import { openApprovals, retireRequest } from "../approvals/requests.js";
import type { Control } from "../control.js";
import { sendUnsentEvents } from "../events/audit.js";
import { readAlarm, refreshFiringAlarms } from "../gates/alarm.js";
import { advanceStageJobs } from "../jobs/advance.js";
import { isAtWorkOnAgent, noteListening } from "../jobs/liveness.js";
import { SYSTEM } from "../model/event.js";
import type { Run } from "../model/run.js";
import { hasEnded } from "../model/views.js";
import type { ExecutionStatus } from "../ports.js";
import { followReleaseRequest } from "../releases/approval.js";
import { activeReleases, releaseTable } from "../releases/store.js";
import { announceRun, startExecution } from "../runs/launch.js";
import { cancellationIn, runningStages } from "../runs/progress.js";
import {
  type ActiveRun,
  activeRuns,
  deleteRunData,
  entryAt,
  executionOf,
  getRun,
  loadPlan,
  runTable,
  updateRun,
} from "../runs/runs.js";
import { advanceNeighbours, advanceRuns } from "./advance.js";
import { advanceRelease } from "./advance-release.js";
import { abandonRun, awaitsCleanUp, stopRun, stopStage } from "./cancel.js";
import { finishRun } from "./finish.js";
import { rescueRollback } from "./stage-rollback.js";
import { freeLanes } from "./suspension.js";

/** A new execution may look missing for this long: the launch takes time, and Step Functions' reads lag. */
const LAUNCH_GRACE_MS = MINUTE;
const ABANDONED_LAUNCH_MS = 30 * MINUTE;
const RUNS_AT_ONCE = 16;

/** What this process reconciles when several share the state. It still cleans up after other processes that died. */
export interface Responsibility {
  run(id: string): boolean;
  /** Whether this process starts the rollbacks that nobody else will. */
  releases: boolean;
  /** Whether to check a healthy-looking run's execution status in this pass. The call has a low quota on AWS. */
  asksEngine?(id: string): boolean;
  /** For a server on one machine: since when agents have been able to reach it without a break. */
  listeningSince?: number;
}

async function watchAlarm(control: Control, run: Run, number: number): Promise<void> {
  if (cancellationIn(run, number)) return;
  const alarm = await readAlarm(control, run, entryAt((await loadPlan(control, run)).stages, number));
  if (alarm?.state !== "ALARM") return;
  const cancellation = { outcome: "cancelled" as const, actor: SYSTEM, reason: alarm.reason, alarmStage: number };
  await stopStage(control, run.id, number, cancellation, (current) => runningStages(current).includes(number));
}

async function tend(control: Control, run: Run): Promise<void> {
  for (const number of runningStages(run)) await watchAlarm(control, run, number);
  await advanceRuns(control, [run.id], "reconciler");
}

/** Ends a run whose execution was stopped or failed, after letting its runners clean up. */
async function windDown(control: Control, run: Run, how: ExecutionStatus): Promise<void> {
  const reason = "Its execution was stopped outside Slipway";
  if (how === "aborted") await stopRun(control, run, { outcome: "cancelled", actor: SYSTEM, reason });
  // Advance only jobs: a run at a gate must not be let through now.
  for (const number of runningStages(run)) await advanceStageJobs(control, run.id, number, "reconciler");
  if (!(await awaitsCleanUp(control, run.id))) await finishRun(control, run.id);
}

async function freeSuspended(control: Control, { id, resumes }: Run): Promise<void> {
  // Read the run again: it may have been resumed since the caller read it.
  const run = await getRun(control, id);
  if (run.resumes !== resumes || (await isAtWorkOnAgent(control, run))) return;
  if (run.cancellation && run.cancellation.actor.kind !== "system") return abandonRun(control, run);
  await advanceNeighbours(control, await freeLanes(control, run));
}

async function sayNeverStarted(control: Control, run: Run): Promise<void> {
  const { id } = run;
  if (run.rollback) await advanceNeighbours(control, await freeLanes(control, run));
  const reason = `The process that launched it did not get to start it. \`slipway resume ${id}\` does.`;
  await updateRun(control, id, ({ waiting, gate, admitted }) =>
    waiting || gate || admitted ? undefined : { waiting: { reason, since: isoTime(control.clock.now()) } },
  );
}

async function reconcileRun(
  control: Control,
  { id, since, reserves }: ActiveRun,
  duties: Responsibility,
): Promise<void> {
  const age = control.clock.now() - since;
  const run = await runTable(control).get(id);
  if (run === undefined) {
    if (
      reserves !== undefined &&
      age > LAUNCH_GRACE_MS &&
      (await rescueRollback(control, reserves, id, duties.releases))
    )
      return;
    if (age <= ABANDONED_LAUNCH_MS) return;
    await deleteRunData(control, id);
    return activeRuns(control).delete(id);
  }
  const execution = executionOf(run);
  if (execution === undefined) return announceRun(control, run).then(() => activeRuns(control).delete(id));
  const looksHealthy = !hasEnded(run.status) && !run.cancellation && (run.admitted || run.gate);
  if (looksHealthy && duties.asksEngine?.(id) === false) return tend(control, run);

  const status = await control.engine.status(execution).catch(async (error: unknown) => {
    // Keep watching the run's alarm even while the engine is unreachable.
    if (looksHealthy && duties.run(id)) await tend(control, run);
    throw error;
  });
  // If the execution is still running, it is in its last state and will finish the clean-up itself.
  if (hasEnded(run.status)) return status === "running" ? undefined : abandonRun(control, run);

  switch (status) {
    case "suspended":
      return freeSuspended(control, run);
    case "running":
      return duties.run(id) ? tend(control, run) : undefined;
    case "missing":
      if (age <= LAUNCH_GRACE_MS) return;
      return duties.run(id) ? startExecution(control, run) : sayNeverStarted(control, run);
    default:
      // Another process's run is finished at once: that process has died, and its runners died with it.
      return duties.run(id) ? windDown(control, run, status) : finishRun(control, id);
  }
}

/** Closes requests that a slow handler opened after their run or release ended. Runs in `active` are skipped. */
async function retireOrphanedRequests(control: Control, active: Set<string>): Promise<void> {
  for (const id of await openApprovals(control).all()) {
    const owner = id.slice(0, id.lastIndexOf("-"));
    if (active.has(owner)) continue;
    const [run, release] = await Promise.all([runTable(control).get(owner), releaseTable(control).get(owner)]);
    if (release) await followReleaseRequest(control, release);
    else if (run === undefined) await openApprovals(control).delete(id);
    else if (hasEnded(run.status)) await retireRequest(control, run, id);
  }
}

/** Repairs what a lost event or a dead process left, and watches alarms, runners and expiries. */
export async function reconcile(
  control: Control,
  duties: Responsibility = { run: () => true, releases: true },
): Promise<void> {
  const failures: unknown[] = [];
  const keepGoing = (error: unknown): void => void failures.push(error);
  if (duties.listeningSince !== undefined) await noteListening(control, duties.listeningSince).catch(keepGoing);
  const active = await activeRuns(control).all();
  await pLimit(RUNS_AT_ONCE).map(active, (listed) => reconcileRun(control, listed, duties).catch(keepGoing));
  for (const id of duties.releases ? await activeReleases(control).all() : []) {
    await advanceRelease(control, id).catch(keepGoing);
  }
  await retireOrphanedRequests(control, new Set(active.map(({ id }) => id))).catch(keepGoing);
  await refreshFiringAlarms(control).catch(keepGoing);
  await sendUnsentEvents(control).catch(keepGoing);
  if (failures.length === 0) return;
  const others = failures.length > 1 ? ` (and ${failures.length - 1} more)` : "";
  throw new AggregateError(failures, `A run could not be reconciled: ${messageOf(failures[0])}${others}`);
}
