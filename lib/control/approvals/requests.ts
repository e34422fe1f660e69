import { NotFound } from "../../base/errors.js";
import { hashOf } from "../../base/hash.js";
import { DAY, isoTime } from "../../base/time.js";
import type { Control } from "../control.js";
import { auditRun, type RunName } from "../events/audit.js";
import { unmetRules } from "../model/approval.js";
import { SYSTEM } from "../model/event.js";
import type { ApprovalRequest } from "../model/job.js";
import type { Run } from "../model/run.js";
import type { ApprovalView, Waiting } from "../model/views.js";
import { progressOf, runningStages } from "../runs/progress.js";
import { updateRun } from "../runs/runs.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";
import { approvalsOf, approvalTable } from "./store.js";
import { rejectionText, standingRejections, verdictsOn } from "./verdicts.js";

export { approvalsOf, approvalTable };

/** The ids of the requests that are open, or whose decision has not been acted on. */
export const openApprovals = (control: Control): Table<string> => new Table(control, TableKeys.openApprovals);

/** The owner is a run or a release, and `subject` tells its requests apart. */
export function approvalId(owner: string, subject: string): string {
  return `${owner}-${hashOf(subject).slice(0, 8)}`;
}

/** The run's own approval requests and those of its release, open or closed. */
export async function approvalsAffecting(control: Control, { id, release }: Run): Promise<ApprovalView[]> {
  return (await Promise.all([id, release].map((owner) => (owner ? approvalsOf(control, owner) : [])))).flat();
}

export async function getApproval(control: Control, id: string): Promise<ApprovalView> {
  const approval = id === "" ? undefined : await approvalTable(control).get(id);
  if (approval === undefined) throw new NotFound(`There is no approval request ${JSON.stringify(id)}`);
  return approval;
}

type Place = Pick<ApprovalView, "stage" | "job" | "release" | "approvers" | "approvals" | "lifts">;

export type NewRequest = ApprovalRequest & Place;

/** A gate that has rejected a revision asks about it again, and its approval then lifts the rejection. */
async function rejectionsLiftedBy(control: Control, run: Run, request: NewRequest): Promise<ApprovalView[]> {
  const { kind, stage, title, lifts } = request;
  if (stage === null || kind === "bake") return [];
  return standingRejections(await verdictsOn(control, run)).filter((rejected) =>
    lifts
      ? lifts.includes(rejected.id)
      : rejected.kind === kind && rejected.stage === stage && rejected.title === title,
  );
}

/** An approval outweighs a rejection only if it was given on a request that showed that rejection. */
async function givenInSightOf(
  control: Control,
  rejections: ApprovalView[],
  approvals: NonNullable<ApprovalView["approvals"]>,
) {
  if (rejections.length === 0) return approvals;
  const origins = await Promise.all(
    approvals.map(({ givenOn }) => (givenOn ? approvalTable(control).get(givenOn) : undefined)),
  );
  return approvals.filter((_given, index) => rejections.every(({ id }) => origins[index]?.lifts?.includes(id)));
}

/** Returns the request's current state, after creating it if it is new or expiring it if it is overdue. */
export async function followRequest(control: Control, run: Run, request: NewRequest): Promise<ApprovalView> {
  const { id, kind, title, requestedAt, stage, job, endsAt, release, approvers, rules, approvals = [] } = request;
  const found = await approvalTable(control).get(id);
  if (found?.status === "pending" && kind !== "bake" && Date.parse(found.expiresAt) <= control.clock.now()) {
    return (await closeRequest(control, id, "expired")) ?? followRequest(control, run, request);
  }
  if (found) return found;

  const lifted = await rejectionsLiftedBy(control, run, request);
  const notes = lifted.map((rejected) => `Approving lifts a rejection. ${rejectionText(rejected)}`);
  const detail = [...notes, request.detail].filter(Boolean).join("\n");
  const quorum = rules && { rules, approvals: await givenInSightOf(control, lifted, approvals) };
  const decision = (quorum && unmetRules(quorum).length === 0 && quorum.approvals.at(-1)) || null;
  const approval: ApprovalView = {
    id,
    kind,
    status: decision ? "approved" : "pending",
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
    decision,
    ...(release && { release, approvers, approvals }),
    ...quorum,
    ...(lifted.length > 0 && { lifts: lifted.map((rejected) => rejected.id) }),
  };
  if (!decision) await openApprovals(control).create(id, id);
  return (await approvalTable(control).create(id, approval)) ? approval : followRequest(control, run, request);
}

/** Audits each approval under rules that did not settle the request. */
async function auditApprovals(control: Control, run: RunName, approval: ApprovalView): Promise<void> {
  const { rules, approvals = [], status, title } = approval;
  if (rules === undefined) return;
  for (const { actor, at, comment, givenOn } of status === "approved" ? approvals.slice(0, -1) : approvals) {
    if (givenOn !== undefined) continue;
    const summary = `${actor.name} approved ${title}, which needed more approvals`;
    await auditRun(control, run, {
      ...auditFieldsOf(approval),
      type: "approval_given",
      actor,
      at,
      reason: comment,
      summary,
    });
  }
}

/** Announces a pending request. A bake needs no decision, so it is not announced. */
export async function announceRequest(control: Control, run: RunName, approval: ApprovalView): Promise<void> {
  if (approval.kind === "bake") return;
  await auditRun(control, run, {
    ...auditFieldsOf(approval),
    type: "approval_required",
    actor: SYSTEM,
    at: approval.requestedAt,
    summary: `${approval.title} awaits approval`,
  });
  await auditApprovals(control, run, approval);
}

/** Closes a pending request. Returns the request only if this call closed it. */
export function closeRequest(
  control: Control,
  id: string,
  status: "expired" | "withdrawn",
): Promise<ApprovalView | undefined> {
  return approvalTable(control).update(id, (approval) =>
    approval?.status === "pending" ? { ...approval, status, closedAt: isoTime(control.clock.now()) } : undefined,
  );
}

/** Withdraws the request if it is still pending, records how it ended, and takes it off the open list. */
export async function retireRequest(control: Control, run: RunName, id: string): Promise<void> {
  const approval = (await closeRequest(control, id, "withdrawn")) ?? (await approvalTable(control).get(id));
  if (approval) await auditApprovals(control, run, approval);
  if (approval?.decision) {
    const { actor, at, comment } = approval.decision;
    const type = approval.status === "approved" ? "approval_approved" : "approval_rejected";
    const earlier = approval.rules && approval.status === "approved" ? approval.approvals?.slice(0, -1) : undefined;
    const after = earlier?.length ? `, after ${earlier.map((given) => given.actor.name).join(", ")}` : "";
    const summary = `${actor.name} ${approval.status} ${approval.title}${after}`;
    await auditRun(control, run, { ...auditFieldsOf(approval), type, actor, at, reason: comment, summary });
  } else if (approval && approval.kind !== "bake" && (await openApprovals(control).get(id))) {
    const summary = `The request for ${approval.title} ${approval.status === "expired" ? "expired" : "was withdrawn"}`;
    await auditRun(control, run, {
      ...auditFieldsOf(approval),
      type: "approval_closed",
      actor: SYSTEM,
      at: approval.closedAt,
      summary,
    });
  }
  await openApprovals(control).delete(id);
}

function auditFieldsOf({ id, stage, job }: ApprovalView): { approval: string; stage?: string; job?: string } {
  return { approval: id, stage: stage ?? undefined, job: job ?? undefined };
}

export function waitingReason({ kind, title }: Pick<ApprovalView, "kind" | "title">): string {
  return kind === "bake" ? `Baking: ${title}` : `Waiting for approval: ${title}`;
}

function waitFor(pending: ApprovalView[]): Waiting | undefined {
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
  const pending = (await approvalsOf(control, id)).filter((approval) => approval.status === "pending");
  const changed = await updateRun(control, id, (run) => {
    if (runningStages(run).length === 0) return undefined;
    const stages = run.stages.map((stage) => {
      if (stage.status !== "running") return stage;
      return {
        ...stage,
        waiting: waitFor(pending.filter((request) => stage.wave === undefined || request.stage === stage.name)),
      };
    });
    const progress = progressOf(stages);
    return progress.waiting?.reason === run.waiting?.reason ? undefined : progress;
  });
  // A request may have been decided between the reading and the writing.
  if (changed && pending.length > 0) await showPendingRequests(control, id);
}
