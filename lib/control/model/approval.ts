import type { Release } from "./release.js";
import type { ApprovalRule, ApprovalView } from "./views.js";

/** The `expiresAt` of a request that never expires. Clients expect a time there, so it cannot be null. */
export const NEVER = "9999-12-31T00:00:00.000Z";

/** Starts each input's line in a release's `detail`. Slack messages leave those lines out. */
export const INPUT_LINE = "Input ";

type Listed = Pick<ApprovalView, "approvers" | "approvals">;

export function approvalBy({ approvals }: Listed, name: string): ApprovalView["decision"] {
  return approvals?.find(({ actor }) => actor.name.toLowerCase() === name.toLowerCase()) ?? null;
}

/** Someone whose approval was left out of a rule may give it again, since the cause may have gone. */
export function hasApprovedInFull(request: Listed, name: string): boolean {
  const given = approvalBy(request, name);
  return given !== null && given.leftOut === undefined;
}

export function awaitedApprovers(request: Listed): string[] {
  return request.approvers?.filter((name) => !approvalBy(request, name)) ?? [];
}

/** Only a user can be a listed approver, because a service token can be given any name, even a person's. */
export function mayDecide({ approvers }: Listed, { kind, name }: { kind: string; name: string }): boolean {
  return approvers === undefined || (kind === "user" && approvers.includes(name.toLowerCase()));
}

/** Such as `2 approvals from ann, @sre`. */
export function ruleText({ approvers, minApprovals, notAuthor }: ApprovalRule, more = ""): string {
  const from = approvers.length > 0 ? ` from ${approvers.join(", ")}` : "";
  return `${minApprovals} ${more}approval${minApprovals === 1 ? "" : "s"}${from}${notAuthor ? " (no author or pusher)" : ""}`;
}

/** What a request's rules still need, each in words. Empty once all are met. */
export function unmetRules({ rules = [], approvals = [] }: Pick<ApprovalView, "rules" | "approvals">): string[] {
  return rules.flatMap((rule, place) => {
    const given = approvals.filter(({ countsFor }) => countsFor?.includes(place)).length;
    if (given >= rule.minApprovals) return [];
    const approvers = rule.approvers.filter((name) => !approvalBy({ approvals }, name));
    return ruleText({ ...rule, approvers, minApprovals: rule.minApprovals - given }, given > 0 ? "more " : "");
  });
}

/** Whom or what a pending request waits for, under either kind of list. Empty once it has all that it needs. */
export function stillAwaited(request: Listed & Pick<ApprovalView, "rules">): string {
  return request.rules ? unmetRules(request).join(", and ") : awaitedApprovers(request).join(", ");
}

/** Why a release will never be approved, if so. */
export function refusalOf({ status, decision, expiresAt }: ApprovalView): string | undefined {
  if (status === "expired") return `The release was not approved by ${expiresAt}`;
  if (status === "withdrawn") return "The release's request for approval was withdrawn";
  if (status !== "rejected") return undefined;
  return `The release was rejected by ${decision?.actor.name}${decision?.comment ? `: ${decision.comment}` : ""}`;
}

export interface ApproverStanding {
  name: string;
  state: "approved" | "rejected" | "awaited" | "did not decide";
  at?: string;
  comment?: string | undefined;
}

/** What each listed approver, or under rules each who has decided, has said. A rejection outweighs the same person's earlier approval. */
export function approverStandings(request: ApprovalView): ApproverStanding[] {
  const { status, decision, approvals = [] } = request;
  const deciders = [...approvals, decision].flatMap((given) => given?.actor.name.toLowerCase() ?? []);
  const approvers = request.approvers ?? (request.rules ? [...new Set(deciders)] : []);
  return approvers.map((name) => {
    const hasRejected = status === "rejected" && decision?.actor.name.toLowerCase() === name;
    const given = hasRejected ? decision : approvalBy(request, name);
    if (!given) return { name, state: status === "pending" ? "awaited" : "did not decide" };
    return { name, state: hasRejected ? "rejected" : "approved", at: given.at, comment: given.comment };
  });
}

/** A release that was approved under version 0.1.0 has no request. */
export function releaseApprovers({ approvers }: Release, request: ApprovalView | null = null): ApproverStanding[] {
  if (request) return approverStandings(request);
  return approvers.map(({ name, approvedAt: at }) =>
    at ? { name, state: "approved", at } : { name, state: "awaited" },
  );
}

/**
 * Each person's decision, once, though a retry or a changed rule carries it to another request. A request that no new
 * approval closed also gets a row for how it stands.
 */
export function decisionsOn(requests: Omit<ApprovalView, "detail">[]) {
  return requests.flatMap((request) => {
    const { status, decision, approvals = [], rules = [] } = request;
    const row = (verdict: string, given: ApprovalView["decision"]) => ({
      request,
      takes: rules.map((rule) => ruleText(rule)).join(", and "),
      verdict,
      by: given?.actor.name ?? "",
      at: given?.at ?? "",
      comment: given?.comment ?? "",
    });
    const own = approvals.filter(({ givenOn }) => !requests.some(({ id }) => id === givenOn));
    const rows = own.map((given) => row("approved", given));
    if (status !== "approved" || approvals.length === 0) return [...rows, row(status, decision)];
    return rows.length > 0 ? rows : [row("met by earlier approvals", null)];
  });
}
