import { Forbidden, Refused } from "../../base/errors.js";
import { isoTime } from "../../base/time.js";
import { approvalTable, getApproval } from "../approvals/requests.js";
import { verdictIndex } from "../approvals/verdicts.js";
import type { Control } from "../control.js";
import { advanceRuns } from "../flow/advance.js";
import { advanceRelease } from "../flow/advance-release.js";
import { approvalBy, hasApprovedInFull, mayDecide, stillAwaited } from "../model/approval.js";
import type { Actor } from "../model/event.js";
import type { Run } from "../model/run.js";
import type { ApprovalView } from "../model/views.js";
import { eligibility, rulesNaming } from "../protection/eligibility.js";
import { followReleaseRequest } from "../releases/approval.js";
import { getRelease } from "../releases/store.js";
import { getRun } from "../runs/runs.js";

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

export function requireApprover(request: Pick<ApprovalView, "title" | "approvers">, actor: Actor): void {
  if (mayDecide(request, actor)) return;
  const names = request.approvers?.join(", ") || "none";
  throw new Forbidden(`${actor.name} is not an approver of ${request.title}. Its approvers are: ${names}.`);
}

type Given = NonNullable<ApprovalView["decision"]>;

/** The rules that an approval counts towards. Refuses whoever they do not name, and an approval that counts for none. */
async function checkRules(
  control: Control,
  run: Run,
  { rules, stage, title }: ApprovalView,
  { actor, verdict }: Pick<Decision, "actor" | "verdict">,
): Promise<Pick<Given, "countsFor" | "leftOut"> | undefined> {
  if (rules === undefined) return undefined;
  if ((await rulesNaming(control, rules, actor)).length === 0) {
    const names = [...new Set(rules.flatMap(({ approvers }) => approvers))].join(", ");
    throw new Forbidden(`${actor.name} is not an approver of ${title} in ${stage}. Its approvers are: ${names}.`);
  }
  // An author may well stop their own change.
  if (verdict === "rejected") return undefined;
  const { countsFor, authorship } = await eligibility(control, run, { rules, stage: stage ?? "" }, actor);
  if (countsFor.length > 0) return { countsFor, leftOut: authorship };
  throw new Forbidden(`No author or pusher may approve ${title} in ${stage}, and ${authorship}.`);
}

/** A request with approvers or rules stays pending until it has all its approvals. One rejection settles it. */
function withDecision(request: ApprovalView, verdict: Decision["verdict"], decision: Given): ApprovalView | undefined {
  if (request.status !== "pending") return undefined;
  if (verdict === "rejected" || request.approvals === undefined) return { ...request, status: verdict, decision };
  const earlier = approvalBy(request, decision.actor.name);
  if (earlier && (earlier.leftOut === undefined || decision.leftOut !== undefined)) return undefined;
  const next = { ...request, approvals: [...request.approvals.filter((given) => given !== earlier), decision] };
  return stillAwaited(next) !== "" ? next : { ...next, status: verdict, decision };
}

/** Records a decision by one conditional write, then moves the request's run or release on. */
export async function decide(
  control: Control,
  { approval: id, verdict, actor, comment, digest }: Decision,
): Promise<ApprovalView> {
  const now = control.clock.now();
  const found = await getApproval(control, id);
  const { title, release } = found;
  requireApprover(found, actor);
  if (digest !== undefined && digest !== found.digest) {
    throw new Refused(`The request for ${title} is not the one that you saw. Look at it again.`);
  }
  // Follow the release's request first: a cancel may have crashed before withdrawing it.
  const seen = (release && (await followReleaseRequest(control, await getRelease(control, release)))) || found;
  const ownApproval = (request: ApprovalView) => (verdict === "approved" ? approvalBy(request, actor.name) : null);
  const refusal = (request: ApprovalView, leftOut?: string): Refused => {
    const earlier = ownApproval(request);
    const note = leftOut ? `, which does not count where authors are left out: ${leftOut}` : "";
    return new Refused(
      earlier ? `${actor.name} already approved ${title} at ${earlier.at}${note}` : whyUndecidable(request),
    );
  };
  const isRepeat = verdict === "approved" && hasApprovedInFull(seen, actor.name);
  if (seen.status !== "pending" || Date.parse(seen.expiresAt) <= now || isRepeat) throw refusal(seen);

  const run = found.stage === null ? undefined : await getRun(control, found.run);
  const counting = run && (await checkRules(control, run, found, { actor, verdict }));
  const decision = { actor, at: isoTime(now), comment: comment || undefined, ...counting };
  if (ownApproval(seen) && decision.leftOut) throw refusal(seen, decision.leftOut);
  // Index first, so that no crash can hide a verdict from the revision's other runs.
  if (run) await verdictIndex(control, run).create(id, id);
  await approvalTable(control).update(id, (request) => request && withDecision(request, verdict, decision));
  const decided = await getApproval(control, id);
  const recorded = ownApproval(decided) ?? (decided.status === verdict && decided.decision);
  if (JSON.stringify(recorded) !== JSON.stringify(decision)) throw refusal(decided);
  // The decision stands even if this fails: the reconciler acts on it.
  await (release ? advanceRelease(control, release) : advanceRuns(control, [decided.run])).catch(() => {});
  return decided;
}
