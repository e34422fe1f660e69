import { NotFound, Refused } from "../../base/errors.js";
import { isoTime } from "../../base/time.js";
import { approvalTable, openApprovals } from "../approvals/requests.js";
import type { Control } from "../control.js";
import { advanceRuns } from "../flow/advance.js";
import type { Actor } from "../model/event.js";
import type { ApprovalView } from "../model/views.js";

export async function getApproval(control: Control, id: string): Promise<ApprovalView> {
  const approval = id === "" ? undefined : await approvalTable(control).get(id);
  if (approval === undefined) throw new NotFound(`There is no approval request ${JSON.stringify(id)}`);
  return approval;
}

/** Oldest run first. */
export async function pendingApprovals(control: Control): Promise<ApprovalView[]> {
  const ids = await openApprovals(control).all();
  const approvals = await Promise.all(ids.map((id) => approvalTable(control).get(id)));
  return approvals.flatMap((approval) => (approval?.status === "pending" ? approval : []));
}

export function whyUndecidable({ title, status, decision }: ApprovalView): string {
  if (decision) return `${title} was already ${status} by ${decision.actor.name} at ${decision.at}`;
  return `The request for ${title} ${status === "withdrawn" ? "was withdrawn" : "has expired"}`;
}

export interface Decision {
  approval: string;
  verdict: "approved" | "rejected";
  actor: Actor;
  comment?: string;
  /** The digest of what the approver saw. */
  digest?: string;
}

/** Decides a request by one conditional write, then moves its run on. */
export async function decide(
  control: Control,
  { approval: id, verdict, actor, comment, digest }: Decision,
): Promise<ApprovalView> {
  const now = control.clock.now();
  const decision = { actor, at: isoTime(now), comment: comment || undefined };
  const seen = await getApproval(control, id);
  if (digest !== undefined && digest !== seen.digest) {
    throw new Refused(`The request for ${seen.title} is not the one that you saw. Look at it again.`);
  }
  if (seen.status !== "pending" || Date.parse(seen.expiresAt) <= now) throw new Refused(whyUndecidable(seen));

  await approvalTable(control).update(id, (approval) =>
    approval?.status === "pending" ? { ...approval, status: verdict, decision } : undefined,
  );
  const decided = await getApproval(control, id);
  if (decided.status !== verdict || JSON.stringify(decided.decision) !== JSON.stringify(decision))
    throw new Refused(whyUndecidable(decided));
  // The decision stands even if this fails: the reconciler acts on it.
  await advanceRuns(control, [decided.run]).catch(() => {});
  return decided;
}
