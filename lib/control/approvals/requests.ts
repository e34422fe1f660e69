import { hashOf } from "../../base/hash.js";
import { DAY, isoTime } from "../../base/time.js";
import type { Control } from "../control.js";
import { auditRun } from "../events/audit.js";
import { SYSTEM } from "../model/event.js";
import type { ApprovalRequest } from "../model/job.js";
import type { Run } from "../model/run.js";
import type { ApprovalView, Waiting } from "../model/views.js";
import { hasEnded } from "../model/views.js";
import { runningStage, runTable, updateRun } from "../runs/runs.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";

export const approvalTable = (control: Control): Table<ApprovalView> => new Table(control, TableKeys.approvals);

/** The ids of the requests that are open, or whose decision has not been acted on. */
export const openApprovals = (control: Control): Table<string> => new Table(control, TableKeys.openApprovals);

/** `subject` tells one request of a run from another. */
export function approvalId(run: string, subject: string): string {
  return `${run}-${hashOf(subject).slice(0, 8)}`;
}

export function approvalsOf(control: Control, run: string): Promise<ApprovalView[]> {
  return approvalTable(control).all(`${run}-`);
}

type Place = Pick<ApprovalView, "stage" | "job">;

/** Opens the request if it is new, lets it expire if it is old, and gives it as it stands. */
export async function followRequest(
  control: Control,
  run: Run,
  request: ApprovalRequest & Place,
): Promise<ApprovalView> {
  const { id, kind, title, detail, requestedAt, stage, job, endsAt } = request;
  const found = await approvalTable(control).get(id);
  if (found?.status === "pending" && kind !== "bake" && Date.parse(found.expiresAt) <= control.clock.now()) {
    return (await closeRequest(control, id, "expired")) ?? followRequest(control, run, request);
  }
  if (found) return found;

  const approval: ApprovalView = {
    id,
    kind,
    status: "pending",
    run: run.id,
    project: run.project,
    name: run.name,
    revision: run.revision ?? null,
    commit: run.commit,
    stage,
    job,
    title,
    detail,
    digest: hashOf([id, title, detail]),
    requestedAt,
    expiresAt: isoTime(endsAt ?? Date.parse(requestedAt) + control.settings.approvalDays * DAY),
    decision: null,
  };
  await openApprovals(control).create(id, id);
  return (await approvalTable(control).create(id, approval)) ? approval : followRequest(control, run, request);
}

/** Tells people of a pending request. A bake asks nothing of them. */
export async function announceRequest(control: Control, run: Run, approval: ApprovalView): Promise<void> {
  if (approval.kind === "bake") return;
  await auditRun(control, run, {
    ...placeOf(approval),
    type: "approval_required",
    actor: SYSTEM,
    at: approval.requestedAt,
    summary: `${approval.title} awaits approval`,
  });
}

/** Closes a request that nobody has decided. Gives it if this call closed it. */
export function closeRequest(
  control: Control,
  id: string,
  status: "expired" | "withdrawn",
): Promise<ApprovalView | undefined> {
  return approvalTable(control).update(id, (approval) =>
    approval?.status === "pending" ? { ...approval, status } : undefined,
  );
}

/** Withdraws the request if it is still pending, records how it ended, and takes it off the open list. */
export async function retireRequest(control: Control, run: Run, id: string): Promise<void> {
  const approval = (await closeRequest(control, id, "withdrawn")) ?? (await approvalTable(control).get(id));
  if (approval?.decision) {
    const { actor, at, comment } = approval.decision;
    const type = approval.status === "approved" ? "approval_approved" : "approval_rejected";
    const summary = `${actor.name} ${approval.status} ${approval.title}`;
    await auditRun(control, run, { ...placeOf(approval), type, actor, at, reason: comment, summary });
  } else if (approval && approval.kind !== "bake" && (await openApprovals(control).get(id))) {
    const summary = `The request for ${approval.title} ${approval.status === "expired" ? "expired" : "was withdrawn"}`;
    await auditRun(control, run, { ...placeOf(approval), type: "approval_closed", actor: SYSTEM, summary });
  }
  await openApprovals(control).delete(id);
}

/** A slow handler can open a request after its run has ended. `active` are runs that need no looking at. */
export async function retireOrphanedRequests(control: Control, active: Set<string>): Promise<void> {
  for (const id of await openApprovals(control).all()) {
    const owner = id.slice(0, id.lastIndexOf("-"));
    if (active.has(owner)) continue;
    const run = await runTable(control).get(owner);
    if (run === undefined) await openApprovals(control).delete(id);
    else if (hasEnded(run.status)) await retireRequest(control, run, id);
  }
}

function placeOf({ id, stage, job }: ApprovalView): { approval: string; stage?: string; job?: string } {
  return { approval: id, stage: stage ?? undefined, job: job ?? undefined };
}

export function waitingReason({ kind, title }: Pick<ApprovalView, "kind" | "title">): string {
  return kind === "bake" ? `Baking: ${title}` : `Waiting for approval: ${title}`;
}

async function pendingWait(control: Control, id: string): Promise<Waiting | undefined> {
  const pending = (await approvalsOf(control, id)).filter((approval) => approval.status === "pending");
  const first = pending.find((approval) => approval.kind !== "bake") ?? pending[0];
  if (first === undefined) return undefined;
  return {
    reason: waitingReason(first),
    since: first.requestedAt,
    until: first.kind === "bake" ? first.expiresAt : undefined,
  };
}

/** Inside a stage, a run is `waiting` exactly while one of its jobs waits for a person or bakes. */
export async function showPendingRequests(control: Control, id: string): Promise<void> {
  const waiting = await pendingWait(control, id);
  const changed = await updateRun(control, id, (run) => {
    if (runningStage(run) < 0 || run.waiting?.reason === waiting?.reason) return undefined;
    return { status: waiting ? "waiting" : "running", waiting };
  });
  // A request may have been decided between the reading and the writing.
  if (changed && waiting) await showPendingRequests(control, id);
}
