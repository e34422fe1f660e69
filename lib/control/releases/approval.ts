import { clip } from "../../base/text.js";
import {
  announceRequest,
  approvalId,
  approvalTable,
  closeRequest,
  followRequest,
  openApprovals,
  retireRequest,
} from "../approvals/requests.js";
import type { Control } from "../control.js";
import { approvalBy, INPUT_LINE, NEVER } from "../model/approval.js";
import type { StoredRelease } from "../model/release.js";
import type { ApprovalView } from "../model/views.js";
import { auditRelease, isOver, latestRuns } from "./store.js";

// A release has one approval request for all its runs. The request's record holds every approval, so conditional writes
// put approvals, a rejection, the expiry and a withdrawal in one order.

const MAX_DETAIL_LENGTH = 100_000;

/** False if the release has no approvers, or if version 0.1.0 already collected every approval. */
export function needsRequest({ approvers }: StoredRelease): boolean {
  return approvers.some(({ approvedAt }) => approvedAt === null);
}

const requestId = ({ id }: StoredRelease): string => approvalId(id, "release");

export async function findReleaseRequest(control: Control, release: StoredRelease): Promise<ApprovalView | undefined> {
  return needsRequest(release) ? approvalTable(control).get(requestId(release)) : undefined;
}

function detailOf({ blueprint, version, environments, mode, file, rollbackPolicy, inputs }: StoredRelease): string {
  const lines = [
    `Blueprint: ${blueprint}, version ${version}`,
    environments.length > 0 && `Environments: ${environments.join(mode === "parallel" ? " and " : ", then ")}`,
    file && `File: ${JSON.stringify(file.name)}, SHA-256 ${file.sha256}`,
    `Rollback: ${rollbackPolicy ? `automatic (${rollbackPolicy.to.mode})` : "by hand only"}`,
    ...Object.entries(inputs).map(([name, value]) => `${INPUT_LINE}${name}: ${JSON.stringify(value)}`),
  ];
  return clip(lines.filter(Boolean).join("\n"), MAX_DETAIL_LENGTH);
}

/** Opens the request if it is new, with the approvals that version 0.1.0 collected, and lets it expire if it is old. */
async function ask(control: Control, release: StoredRelease): Promise<ApprovalView | undefined> {
  const run = (await latestRuns(control, release)).find((one) => one !== undefined);
  if (run === undefined) return undefined;
  return followRequest(control, run, {
    ...{ id: requestId(release), kind: "release", stage: null, job: null, release: release.id },
    title: release.title,
    detail: detailOf(release),
    requestedAt: release.createdAt,
    endsAt: Date.parse(release.approvalExpiresAt ?? NEVER),
    approvers: release.approvers.map(({ name }) => name),
    approvals: release.approvers.flatMap(({ name, approvedAt }) =>
      approvedAt === null ? [] : { actor: { kind: "user", name }, at: approvedAt },
    ),
  });
}

/** Builds the audit events from stored data only, so that repeating this after a crash adds no duplicates. */
async function auditRequest(control: Control, release: StoredRelease, request: ApprovalView): Promise<void> {
  const run = { id: request.run, project: request.project, name: request.name };
  if (request.status === "pending") await announceRequest(control, run, request);
  for (const { name, approvedAt } of release.approvers) {
    const given = approvedAt === null && approvalBy(request, name);
    if (!given) continue;
    const more = { reason: given.comment, at: given.at, run: run.id, approval: request.id };
    await auditRelease(control, release, given.actor, `was approved by ${given.actor.name}`, more);
  }
  if (request.status !== "pending") await retireRequest(control, run, request.id);
}

/** Does whatever is due to the release's request, and gives it. Undefined if it needs none, or has no run yet. */
export async function followReleaseRequest(
  control: Control,
  release: StoredRelease,
): Promise<ApprovalView | undefined> {
  if (!needsRequest(release)) return undefined;
  const id = requestId(release);
  const isWanted = !release.cancelledBy && !isOver(release);
  const request =
    (await (isWanted ? ask(control, release) : closeRequest(control, id, "withdrawn"))) ??
    (await findReleaseRequest(control, release));
  if (request && (await openApprovals(control).get(id))) await auditRequest(control, release, request);
  else if (!request && !isWanted) await openApprovals(control).delete(id);
  return request;
}
