import type { ApprovalView } from "./views.js";

/** The `expiresAt` of a request that never expires. The field has always held a time. */
export const NEVER = "9999-12-31T00:00:00.000Z";

/** Starts each line of a release's `detail` that gives an input, which is not for Slack. */
export const INPUT_LINE = "Input ";

type Listed = Pick<ApprovalView, "approvers" | "approvals">;

export function approvalBy({ approvals }: Listed, name: string): ApprovalView["decision"] {
  return approvals?.find(({ actor }) => actor.name.toLowerCase() === name.toLowerCase()) ?? null;
}

export function awaitedApprovers(request: Listed): string[] {
  return request.approvers?.filter((name) => !approvalBy(request, name)) ?? [];
}

/** A service token can be given any name, a person's included. */
export function mayDecide({ approvers }: Listed, { kind, name }: { kind: string; name: string }): boolean {
  return approvers === undefined || (kind === "user" && approvers.includes(name.toLowerCase()));
}

/** Why a release will never be approved, if so. */
export function refusalOf({ status, decision, expiresAt }: ApprovalView): string | undefined {
  if (status === "expired") return `The release was not approved by ${expiresAt}`;
  if (status === "withdrawn") return "The release's request for approval was withdrawn";
  if (status !== "rejected") return undefined;
  return `The release was rejected by ${decision?.actor.name}${decision?.comment ? `: ${decision.comment}` : ""}`;
}
