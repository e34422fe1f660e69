import { clip } from "../../base/text.js";
import { isoTime } from "../../base/time.js";
import { literal } from "../../plan/value.js";
import {
  announceRequest,
  approvalId,
  closeRequest,
  followRequest,
  retireRequest,
  showPendingRequests,
  waitingReason,
} from "../approvals/requests.js";
import type { JobRecord, RunnerCall, WaitingPhase } from "../model/job.js";
import type { ApprovalView } from "../model/views.js";
import { ensureTimer } from "../runs/timers.js";
import { jobId } from "../store/ids.js";
import { endJob, type JobInRun, moveJob, stopReason } from "./job.js";

const MAX_DETAIL_LENGTH = 32_000;

/** The patch that makes a job wait. `call` runs after the approval, and its timeout is paused until then. */
export function requestApproval(
  { control, ref, job }: JobInRun,
  record: JobRecord,
  { kind, detail, endsAt, rules }: Pick<ApprovalView, "kind" | "detail" | "rules"> & { endsAt?: number },
  call?: RunnerCall,
): Partial<JobRecord> {
  const now = control.clock.now();
  const since = isoTime(now);
  const id = approvalId(ref.run, `${jobId(ref)}/${record.turn}`);
  return {
    startedAt: record.startedAt ?? since,
    phase: {
      kind: "waiting",
      request: {
        id,
        kind,
        title: job.name,
        detail: clip(detail, MAX_DETAIL_LENGTH),
        requestedAt: since,
        endsAt,
        rules,
      },
      waiting: { reason: waitingReason({ kind, title: job.name }), since, until: endsAt ? isoTime(endsAt) : undefined },
      call: call && { ...call, deadline: undefined, leftMs: call.deadline ? call.deadline - now : call.leftMs },
    },
  };
}

async function actOnDecision(
  jobInRun: JobInRun,
  record: JobRecord<WaitingPhase>,
  approval: ApprovalView,
): Promise<void> {
  const { decision } = approval;
  if (decision === null) {
    const stop = stopReason(jobInRun);
    if (approval.status === "expired") {
      await endJob(jobInRun, record, {
        status: "failed",
        error: `The approval timed out: nobody decided by ${approval.expiresAt}`,
      });
    } else if (stop === undefined && approval.kind === "bake") await endJob(jobInRun, record, { status: "succeeded" });
    else await endJob(jobInRun, record, { status: "cancelled", error: stop });
  } else if (approval.status === "rejected") {
    const error = `Rejected by ${decision.actor.name}${decision.comment ? `: ${decision.comment}` : ""}`;
    await endJob(jobInRun, record, { status: "failed", error });
  } else if (record.phase.call) {
    const approved = {
      phase: "approved" as const,
      approverId: decision.actor.name,
      notBefore: jobInRun.control.clock.now(),
    };
    await moveJob(jobInRun, record, { phase: { kind: "calling", call: { ...record.phase.call, ...approved } } });
  } else {
    const names = (approval.approvals ?? [decision]).map(({ actor }) => actor.name).join(", ");
    const outputs = approval.kind === "manual" ? { approver: literal(names) } : undefined;
    await endJob(jobInRun, record, { status: "succeeded", outputs });
  }
}

/** Acts on the request of a job that waits for a person or bakes. Returns whether anything changed. */
export async function followApproval(jobInRun: JobInRun, record: JobRecord<WaitingPhase>): Promise<boolean> {
  const { control, ref, run, stage } = jobInRun;
  const { request } = record.phase;
  const approval = await followRequest(control, run, { ...request, stage: stage.name, job: jobId(ref) });
  if (approval.status !== "pending") {
    await retireRequest(control, run, approval.id);
    await showPendingRequests(control, run.id);
    await actOnDecision(jobInRun, record, approval);
    return true;
  }

  const baked = request.endsAt !== undefined && (run.skipWaits || request.endsAt <= control.clock.now());
  if (baked || stopReason(jobInRun) !== undefined) {
    await closeRequest(control, approval.id, "withdrawn");
    return true;
  }
  await showPendingRequests(control, run.id);
  await announceRequest(control, run, approval);
  if (request.endsAt !== undefined) await ensureTimer(control, run, jobId(ref), request.endsAt);
  return false;
}
