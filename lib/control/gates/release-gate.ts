import type { Control } from "../control.js";
import { awaitedApprovers, refusalOf } from "../model/approval.js";
import { SYSTEM } from "../model/event.js";
import type { StoredRelease } from "../model/release.js";
import type { Run } from "../model/run.js";
import { hasEnded } from "../model/views.js";
import { followReleaseRequest, needsRequest } from "../releases/approval.js";
import { joinRelease } from "../releases/store.js";
import { flagCancellation, holdAtGate, runTable, updateRun } from "../runs/runs.js";
import type { GateOutcome } from "./stage-gate.js";

/**
 * A success stands even while a rerun is under way. Otherwise the next environment's run, which may be ahead of the
 * rerun in their concurrency group, would wait for the rerun and deadlock.
 */
async function standingIn(
  control: Control,
  { deployments }: StoredRelease,
  environment: string,
): Promise<"succeeded" | "failed" | "open"> {
  const ids = deployments.flatMap((deployment) => (deployment.environment === environment ? deployment.run : []));
  const runs = await Promise.all(ids.map((id) => runTable(control).get(id)));
  const ended = runs.findLast((run) => run && hasEnded(run.status));
  if (ended?.status === "succeeded") return "succeeded";
  return ended && ended === runs.at(-1) ? "failed" : "open";
}

/** Holds a release's run until all its approvers agree and, in sequence, the environments before it have succeeded. */
export async function tryReleaseGate(control: Control, run: Run): Promise<GateOutcome> {
  if (run.release === undefined) return { next: "run" };
  const release = await joinRelease(control, run.release, run);
  const stop = async (reason: string): Promise<GateOutcome> => {
    await flagCancellation(control, run.id, { outcome: "cancelled", actor: release.cancelledBy ?? SYSTEM, reason });
    return { next: "stop" };
  };
  if (release.cancelledBy) return stop(`The release was cancelled by ${release.cancelledBy.name}`);

  const request = await followReleaseRequest(control, release);
  const refusal = request && refusalOf(request);
  if (refusal && request.status === "withdrawn") return stop(refusal);
  if (refusal) {
    await updateRun(control, run.id, () => ({ error: refusal }));
    return { next: "stop" };
  }
  if (needsRequest(release) && request?.status !== "approved") {
    const reason = `Waiting for the release to be approved by ${awaitedApprovers(request ?? {}).join(", ")}`;
    await holdAtGate(control, run, "waiting", { reason });
    return {};
  }
  if (release.mode === "parallel") return { next: "run" };

  const place = release.environments.indexOf(run.environment ?? "");
  for (const environment of release.environments.slice(0, Math.max(place, 0))) {
    const standing = await standingIn(control, release, environment);
    if (standing === "succeeded") continue;
    if (standing === "failed") return stop(`Not started, because the deployment to ${environment} did not succeed`);
    await holdAtGate(control, run, "queued", { reason: `Queued behind the deployment to ${environment}` });
    return {};
  }
  return { next: "run" };
}
