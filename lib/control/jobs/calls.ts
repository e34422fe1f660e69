import { messageOf, UserError } from "../../base/errors.js";
import { sha256 } from "../../base/hash.js";
import { MINUTE, SECOND } from "../../base/time.js";
import type { CallingPhase, JobEnding, JobRecord, Runner } from "../model/job.js";
import { cancellationIn } from "../runs/progress.js";
import { ensureTimer } from "../runs/timers.js";
import { globalJobId, jobId } from "../store/ids.js";
import { needsAgent, offerToAgents } from "./agent-queue.js";
import { abortReason, endJob, type JobInRun, moveJob, noteOnCall, stopReason } from "./job.js";
import { isOverdue, silenceOf, timeLimitSeconds } from "./liveness.js";
import { endAttempt } from "./retry.js";
import { STAND_BY_MS, takeSpare } from "./spare-runners.js";
import { issueTicket } from "./ticket.js";

// Advances a job that needs a runner. A function that returns a boolean says whether the job's state changed.

type CallingJob = JobRecord<CallingPhase>;

/**
 * Who advances the job. Only the `machine` starts runners, because on a laptop only the process that executes the run
 * has its secrets and flags. Only the `reconciler` checks whether runners are alive.
 */
export type AdvancedBy = "machine" | "reconciler" | "other";

const BUSY_RETRY_MS = 20 * SECOND;
/** A runner that is up and has not claimed its ticket by now never will. */
const CLAIM_LIMIT_MS = 15 * MINUTE;
/** A fault that ends this many runners in a row is not passing, as when a subnet has no way out. */
const MAX_FALSE_STARTS = 5;

function sayWhyQueued(jobInRun: JobInRun, record: JobRecord, delay: string | undefined): Promise<void> {
  return noteOnCall(jobInRun, ({ turn, phase }) =>
    turn === record.turn && phase.delay !== delay ? { delay } : undefined,
  );
}

export function changeCall(jobInRun: JobInRun, record: CallingJob, patch: Partial<CallingPhase>): Promise<boolean> {
  return moveJob(jobInRun, record, { phase: { ...record.phase, ...patch } });
}

/** Ends the job. A built-in step that is polling an AWS operation first gets an `abort` call to stop it. */
function stopJob(jobInRun: JobInRun, record: CallingJob, ending: JobEnding): Promise<boolean> {
  const { work } = jobInRun.job;
  const { call } = record.phase;
  if (call.phase !== "poll" || work.kind !== "step" || work.registry) return endAttempt(jobInRun, record, ending);
  const notBefore = jobInRun.control.clock.now();
  return changeCall(jobInRun, record, {
    call: { ...call, phase: "abort", notBefore },
    ending,
    runner: undefined,
    queued: undefined,
  });
}

function reasonToStop(jobInRun: JobInRun, { call }: CallingPhase): JobEnding | undefined {
  const { job, control } = jobInRun;
  if (call.phase === "abort") return undefined;
  // Another job's failure stops only work that has not begun. An operation under way is polled to its end.
  const error = call.phase === "poll" ? abortReason(jobInRun) : stopReason(jobInRun);
  if (error !== undefined) return { status: "cancelled", error };
  if (job.work.kind === "step" && call.deadline !== undefined && call.deadline <= control.clock.now()) {
    return { status: "failed", error: `The step timed out after ${job.work.timeoutMinutes} minutes` };
  }
  return undefined;
}

/** Ends a job whose runner is gone or never came. */
async function giveUp(jobInRun: JobInRun, record: CallingJob, error: string): Promise<true> {
  const status = cancellationIn(jobInRun.run, jobInRun.ref.stage) ? "cancelled" : "failed";
  await endJob(jobInRun, record, record.phase.ending ?? { status, error });
  return true;
}

function queueOf({ control }: JobInRun, { phase }: CallingJob): NonNullable<CallingPhase["queued"]> {
  return phase.queued ?? { since: phase.runner?.issuedAt ?? control.clock.now(), falseStarts: 0 };
}

function whyQueuedTooLong(jobInRun: JobInRun, record: CallingJob, delay: string | undefined): string | undefined {
  const {
    clock,
    compute: { queueLimitMs },
  } = jobInRun.control;
  if (queueLimitMs === undefined || clock.now() - queueOf(jobInRun, record).since < queueLimitMs) return undefined;
  return `The job found no runner in ${queueLimitMs / MINUTE} minutes${delay ? `: ${delay}` : ""}`;
}

function tryAgainLater(
  jobInRun: JobInRun,
  record: CallingJob,
  delay: string | undefined,
  queued = queueOf(jobInRun, record),
): Promise<boolean> {
  const error = whyQueuedTooLong(jobInRun, record, delay);
  if (error) return giveUp(jobInRun, record, error);
  const notBefore = jobInRun.control.clock.now() + BUSY_RETRY_MS;
  return changeCall(jobInRun, record, { runner: undefined, delay, queued, call: { ...record.phase.call, notBefore } });
}

async function dispatch(jobInRun: JobInRun, record: CallingJob): Promise<boolean> {
  const { control, ref, job } = jobInRun;
  const ticket = await issueTicket(jobInRun, record);
  if (ticket === undefined) return true;
  const issued = { ...record, turn: record.turn + 1 };
  try {
    const request = {
      ticket,
      jobId: globalJobId(ref),
      placement: job.placement,
      timeoutSeconds: timeLimitSeconds(job),
    };
    const outcome = await control.compute.start(request);
    if ("busy" in outcome) {
      await tryAgainLater(jobInRun, issued, outcome.busy);
      return true;
    }
    await noteOnCall(jobInRun, ({ phase: { runner } }) =>
      runner?.ticket === sha256(ticket) ? { runner: { ...runner, handle: outcome.handle } } : undefined,
    );
    return false;
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    await endJob(jobInRun, issued, { status: "failed", error: `The runner could not be started: ${messageOf(error)}` });
    return true;
  }
}

async function checkOnRunner(jobInRun: JobInRun, record: CallingJob, runner: Runner): Promise<boolean> {
  const { control } = jobInRun;
  const silence = await silenceOf(control, runner, jobInRun.job);
  const overdue = isOverdue(control, silence);
  const seen = runner.handle === undefined ? undefined : await control.compute.inspect(runner.handle);
  const lose = (error: string) => giveUp(jobInRun, record, error);

  if (runner.reused && !runner.key) {
    if (seen?.state !== "gone" && silence <= STAND_BY_MS) return false;
    // Withdraw the ticket before stopping its runner, which may be claiming it just now.
    const withdrawn = await changeCall(jobInRun, record, { runner: undefined, queued: queueOf(jobInRun, record) });
    if (withdrawn && runner.handle !== undefined && seen?.state !== "gone") await control.compute.stop(runner.handle);
    return true;
  }
  if (seen?.state === "gone") {
    // The ticket was never claimed, so starting another runner repeats no work.
    if (seen.passing && !runner.key) {
      const { since, falseStarts: earlier } = queueOf(jobInRun, record);
      const falseStarts = earlier + 1;
      if (falseStarts < MAX_FALSE_STARTS) return tryAgainLater(jobInRun, record, seen.reason, { since, falseStarts });
      return lose(`The runner never started, in ${falseStarts} tries: ${seen.reason}`);
    }
    return lose(
      `The runner ${runner.key ? "was lost" : "never started"}: ${seen.reason ?? "it ended without a result"}`,
    );
  }
  if (runner.key) {
    const who = runner.agent ? `The agent ${runner.agent}` : "The runner";
    return overdue && lose(`${who} was lost: nothing was heard from it for ${Math.round(silence / SECOND)} seconds`);
  }
  // The ticket never reached a runner, so issuing a new ticket repeats no work.
  if (seen === undefined) return overdue && changeCall(jobInRun, record, { runner: undefined });
  if (seen.state === "running" && silence > CLAIM_LIMIT_MS)
    return lose("The runner never started: it did not claim its ticket");
  const tooLong = seen.state === "pending" && whyQueuedTooLong(jobInRun, record, seen.reason);
  if (tooLong) return lose(tooLong);
  await sayWhyQueued(jobInRun, record, seen.reason);
  return false;
}

export async function followCall(jobInRun: JobInRun, record: CallingJob, advancedBy: AdvancedBy): Promise<boolean> {
  const { control, ref, run, job } = jobInRun;
  const { call, runner } = record.phase;
  const ending = runner?.key ? undefined : reasonToStop(jobInRun, record.phase);
  if (ending) {
    await stopJob(jobInRun, record, ending);
    return true;
  }
  if (runner) {
    const interrupted = !runner.key && !runner.agent && runner.handle === undefined;
    if (advancedBy === "machine" && interrupted) return dispatch(jobInRun, record);
    return advancedBy === "reconciler" && checkOnRunner(jobInRun, record, runner);
  }

  const due = call.notBefore <= control.clock.now();
  if (due && (call.awaitsAgent || (advancedBy === "machine" && (await needsAgent(control, run, job))))) {
    if (!call.awaitsAgent) await changeCall(jobInRun, record, { call: { ...call, awaitsAgent: true } });
    else await sayWhyQueued(jobInRun, record, await offerToAgents(control, run, ref, job.placement.tags));
    return !call.awaitsAgent;
  }
  if (due && advancedBy === "machine") return (await takeSpare(jobInRun, record)) || dispatch(jobInRun, record);
  await ensureTimer(control, run, jobId(ref), call.notBefore);
  return false;
}
