import { Forbidden, Refused } from "../../base/errors.js";
import { isoTime } from "../../base/time.js";
import type { Control } from "../control.js";
import { advanceRelease } from "../flow/advance-release.js";
import { stopRun } from "../flow/cancel.js";
import type { Actor } from "../model/event.js";
import type { StoredRelease } from "../model/release.js";
import { hasEnded } from "../model/views.js";
import { auditRelease } from "../releases/create.js";
import { getRelease, latestRuns, releaseTable } from "../releases/store.js";
import { standingOf } from "../views/releases.js";

const MAX_COMMENTS = 100;

async function act(
  control: Control,
  id: string,
  change: (release: StoredRelease) => Partial<StoredRelease>,
): Promise<StoredRelease> {
  await releaseTable(control).update(id, (release) => release && { ...release, ...change(release) });
  return getRelease(control, id);
}

async function advanced(control: Control, id: string): Promise<StoredRelease> {
  await advanceRelease(control, id);
  return getRelease(control, id);
}

/** `seen` is the `state` that the approver was shown. */
export async function approveRelease(
  control: Control,
  id: string,
  actor: Actor,
  comment?: string,
  seen?: string,
): Promise<StoredRelease> {
  if (seen !== undefined && seen !== (await standingOf(control, await getRelease(control, id))).state)
    throw new Refused(
      "The release, or an environment that it deploys to, has changed since you looked. Look at it again.",
    );
  const approvedAt = isoTime(control.clock.now());
  const release = await act(control, id, ({ approvers, status, cancelledBy, title }) => {
    // A service token can be given any name, a person's included.
    const mine = actor.kind === "user" ? approvers.find(({ name }) => name === actor.name.toLowerCase()) : undefined;
    if (mine === undefined) {
      throw new Forbidden(
        `${actor.name} is not an approver of ${title}. Its approvers are: ${approvers.map(({ name }) => name).join(", ") || "none"}.`,
      );
    }
    if (mine.approvedAt !== null) throw new Refused(`${actor.name} already approved ${title} at ${mine.approvedAt}`);
    if (cancelledBy || status !== "pending_approval") throw new Refused(`${title} no longer awaits approval`);
    return { approvers: approvers.map((approver) => (approver === mine ? { ...mine, approvedAt } : approver)) };
  });
  await auditRelease(control, release, actor, `was approved by ${actor.name}`, { reason: comment });
  return advanced(control, id);
}

export async function commentOnRelease(
  control: Control,
  id: string,
  actor: Actor,
  text: string,
): Promise<StoredRelease> {
  const release = await act(control, id, ({ comments }) => {
    if (comments.length >= MAX_COMMENTS) throw new Refused(`A release takes at most ${MAX_COMMENTS} comments`);
    return { comments: [...comments, { actor, at: isoTime(control.clock.now()), text }] };
  });
  await auditRelease(control, release, actor, "got a comment", { reason: text });
  return release;
}

/** Ends a pending release, stops a running one, and calls off a rollback that is still in its delay. */
export async function cancelRelease(control: Control, id: string, actor: Actor, why?: string): Promise<StoredRelease> {
  const release = await act(control, id, ({ status, rollback, title }) => {
    const open =
      status === "pending_approval" || status === "queued" || status === "running" || rollback?.outcome === null;
    if (!open) throw new Refused(`${title} has already ended: it is ${status}`);
    return { cancelledBy: actor };
  });
  await auditRelease(control, release, actor, `was stopped by ${actor.name}`, { reason: why });
  const reason = `The release was cancelled by ${actor.name}${why ? `: ${why}` : ""}`;
  for (const run of await latestRuns(control, release)) {
    if (run && !hasEnded(run.status)) await stopRun(control, run, { outcome: "cancelled", actor, reason });
  }
  return advanced(control, id);
}
