import { messageOf, UserError } from "../../base/errors.js";
import { sha256 } from "../../base/hash.js";
import { MINUTE, SECOND } from "../../base/time.js";
import type { CallingPhase, JobEnding, JobRecord, Runner } from "../model/job.js";
import { ensureTimer } from "../runs/timers.js";
import { globalJobId, jobId } from "../store/ids.js";
import { offerToAgents } from "./agent-queue.js";
import { abortReason, endJob, type JobInRun, moveJob, noteOnCall, stopReason } from "./job.js";
import { isOverdue, silenceOf, timeLimitSeconds } from "./liveness.js";
import { endAttempt } from "./retry.js";
import { issueTicket } from "./ticket.js";

// A job that is done by calls to a runner. Each function says whether the job's state changed.

type CallingJob = JobRecord<CallingPhase>;

/**
 * Who is moving the job. Only the `machine` starts runners, because on a laptop only the process that executes the
 * run has its secrets and flags. Only the `reconciler` asks after them.
 */
export type Mover = "machine" | "reconciler" | "other";

const BUSY_RETRY_MS = 20 * SECOND;
/** A runner that is up and has not claimed its ticket by now never will. */
const CLAIM_LIMIT_MS = 15 * MINUTE;
function sayWhyQueued(at: JobInRun, record: JobRecord, delay: string | undefined): Promise<void> {
  return noteOnCall(at, ({ turn, phase }) => (turn === record.turn && phase.delay !== delay ? { delay } : undefined));
}

export function changeCall(at: JobInRun, record: CallingJob, patch: Partial<CallingPhase>): Promise<boolean> {
  return moveJob(at, record, { phase: { ...record.phase, ...patch } });
}

/** Ends the job; first, where a built-in step has started something on AWS, gives it a call to stop that. */
function stopJob(at: JobInRun, record: CallingJob, ending: JobEnding): Promise<boolean> {
  const { work } = at.job;
  const { call } = record.phase;
  if (call.phase !== "poll" || work.kind !== "step" || work.registry) return endAttempt(at, record, ending);
  const notBefore = at.control.clock.now();
  return changeCall(at, record, { call: { ...call, phase: "abort", notBefore }, ending, runner: undefined });
}

function reasonToStop(at: JobInRun, { call }: CallingPhase): JobEnding | undefined {
  const { job, control } = at;
  if (call.phase === "abort") return undefined;
  // A failed neighbour stops what has not begun; an operation under way is followed to its end.
  const error = call.phase === "poll" ? abortReason(at) : stopReason(at);
  if (error !== undefined) return { status: "cancelled", error };
  if (job.work.kind === "step" && call.deadline !== undefined && call.deadline <= control.clock.now()) {
    return { status: "failed", error: `The step timed out after ${job.work.timeoutMinutes} minutes` };
  }
  return undefined;
}

function tryAgainLater(at: JobInRun, record: CallingJob, delay: string | undefined): Promise<boolean> {
  const notBefore = at.control.clock.now() + BUSY_RETRY_MS;
  return changeCall(at, record, { runner: undefined, delay, call: { ...record.phase.call, notBefore } });
}

async function dispatch(at: JobInRun, record: CallingJob): Promise<boolean> {
  const { control, ref, job } = at;
  const ticket = await issueTicket(at, record);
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
      await tryAgainLater(at, issued, outcome.busy);
      return true;
    }
    await noteOnCall(at, ({ phase: { runner } }) =>
      runner?.ticket === sha256(ticket) ? { runner: { ...runner, handle: outcome.handle } } : undefined,
    );
    return false;
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    await endJob(at, issued, { status: "failed", error: `The runner could not be started: ${messageOf(error)}` });
    return true;
  }
}

async function checkOnRunner(at: JobInRun, record: CallingJob, runner: Runner): Promise<boolean> {
  const { control } = at;
  const silence = await silenceOf(control, runner, at.job);
  const overdue = isOverdue(control, silence);
  const seen = runner.handle === undefined ? undefined : await control.compute.inspect(runner.handle);
  const lose = async (error: string) => {
    await endJob(at, record, record.phase.ending ?? { status: at.run.cancellation ? "cancelled" : "failed", error });
    return true;
  };

  if (seen?.state === "gone") {
    // Its ticket is unclaimed, so none of the job's work has been done.
    if (seen.passing && !runner.key) return tryAgainLater(at, record, seen.reason);
    return lose(
      `The runner ${runner.key ? "was lost" : "never started"}: ${seen.reason ?? "it ended without a result"}`,
    );
  }
  if (runner.key) {
    const who = runner.agent ? `The agent ${runner.agent}` : "The runner";
    return overdue && lose(`${who} was lost: nothing was heard from it for ${Math.round(silence / SECOND)} seconds`);
  }
  // The ticket never reached a runner, so a new one repeats nothing.
  if (seen === undefined) return overdue && changeCall(at, record, { runner: undefined });
  if (seen.state === "running" && silence > CLAIM_LIMIT_MS)
    return lose("The runner never started: it did not claim its ticket");
  await sayWhyQueued(at, record, seen.reason);
  return false;
}

export async function followCall(at: JobInRun, record: CallingJob, mover: Mover): Promise<boolean> {
  const { control, ref, run, job } = at;
  const { call, runner } = record.phase;
  const ending = runner?.key ? undefined : reasonToStop(at, record.phase);
  if (ending) {
    await stopJob(at, record, ending);
    return true;
  }
  if (runner) {
    const interrupted = !runner.key && !runner.agent && runner.handle === undefined;
    if (mover === "machine" && interrupted) return dispatch(at, record);
    return mover === "reconciler" && checkOnRunner(at, record, runner);
  }

  const due = call.notBefore <= control.clock.now();
  if (due && (call.awaitsAgent || (mover === "machine" && !control.compute.accepts(job.placement)))) {
    if (!call.awaitsAgent) await changeCall(at, record, { call: { ...call, awaitsAgent: true } });
    else await sayWhyQueued(at, record, await offerToAgents(control, run, ref, job.placement.tags));
    return !call.awaitsAgent;
  }
  if (due && mover === "machine") return dispatch(at, record);
  await ensureTimer(control, run, jobId(ref), call.notBefore);
  return false;
}
