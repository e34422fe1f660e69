import { Refused } from "../../base/errors.js";
import { isoTime } from "../../base/time.js";
import type { Control } from "../control.js";
import { advanceRelease } from "../flow/advance-release.js";
import { stopRun } from "../flow/cancel.js";
import type { Actor } from "../model/event.js";
import type { FileChoice, StoredRelease } from "../model/release.js";
import { hasEnded } from "../model/views.js";
import { followReleaseRequest } from "../releases/approval.js";
import { createRelease, type ReleaseOrder, repeatOrder } from "../releases/create.js";
import { pinFile } from "../releases/files.js";
import { standingOf } from "../releases/standing.js";
import { auditRelease, getRelease, isOver, latestRuns, releaseTable } from "../releases/store.js";
import { type Decision, decide, requireApprover } from "./decide.js";

const MAX_COMMENTS = 100;

async function updateRelease(
  control: Control,
  id: string,
  change: (release: StoredRelease) => Partial<StoredRelease>,
): Promise<StoredRelease> {
  await releaseTable(control).update(id, (release) => release && { ...release, ...change(release) });
  return getRelease(control, id);
}

/** Creates a release. Its rollback target is checked now, while a person is there to fix a mistake. */
export async function orderRelease(
  control: Control,
  order: Omit<ReleaseOrder, "file"> & { file?: FileChoice },
  actor: Actor,
): Promise<StoredRelease> {
  const target = order.rollbackPolicy?.to;
  if (target?.mode === "release") await getRelease(control, target.release);
  if (target?.mode === "version" && target.file && "upload" in target.file) await pinFile(control, target.file);
  return createRelease(control, { ...order, file: order.file ? await pinFile(control, order.file) : null }, actor);
}

export async function redeployRelease(
  control: Control,
  id: string,
  changes: Partial<Pick<ReleaseOrder, "title" | "environments" | "approvers">>,
  actor: Actor,
): Promise<StoredRelease> {
  const order = repeatOrder(await getRelease(control, id));
  const { title = order.title, environments = order.environments, approvers = order.approvers } = changes;
  return createRelease(control, { ...order, title, environments, approvers }, actor);
}

/** Decides a release's request by the release's id. `seen` is the `state` that the approver was shown. */
export async function decideRelease(
  control: Control,
  id: string,
  { seen, ...decision }: Omit<Decision, "approval"> & { seen?: string },
): Promise<StoredRelease> {
  const release = await getRelease(control, id);
  if (seen !== undefined && seen !== (await standingOf(control, release)).state)
    throw new Refused(
      "The release, or an environment that it deploys to, has changed since you looked. Look at it again.",
    );
  const request = await followReleaseRequest(control, release);
  if (request === undefined) {
    requireApprover({ title: release.title, approvers: release.approvers.map(({ name }) => name) }, decision.actor);
    throw new Refused(`${release.title} does not await approval`);
  }
  await decide(control, { ...decision, approval: request.id });
  return getRelease(control, id);
}

export async function commentOnRelease(
  control: Control,
  id: string,
  actor: Actor,
  text: string,
): Promise<StoredRelease> {
  const release = await updateRelease(control, id, ({ comments }) => {
    if (comments.length >= MAX_COMMENTS) throw new Refused(`A release takes at most ${MAX_COMMENTS} comments`);
    return { comments: [...comments, { actor, at: isoTime(control.clock.now()), text }] };
  });
  await auditRelease(control, release, actor, "got a comment", { reason: text });
  return release;
}

/** Ends a pending release, stops a running one, and calls off a rollback that is still in its delay. */
export async function cancelRelease(control: Control, id: string, actor: Actor, why?: string): Promise<StoredRelease> {
  const release = await updateRelease(control, id, ({ status, rollback, title }) => {
    if (isOver({ status }) && rollback?.outcome !== null)
      throw new Refused(`${title} has already ended: it is ${status}`);
    return { cancelledBy: actor };
  });
  await followReleaseRequest(control, release);
  await auditRelease(control, release, actor, `was stopped by ${actor.name}`, { reason: why });
  const reason = `The release was cancelled by ${actor.name}${why ? `: ${why}` : ""}`;
  for (const run of await latestRuns(control, release)) {
    if (run && !hasEnded(run.status)) await stopRun(control, run, { outcome: "cancelled", actor, reason });
  }
  await advanceRelease(control, id);
  return getRelease(control, id);
}
