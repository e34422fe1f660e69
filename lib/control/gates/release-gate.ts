import type { Control } from "../control.js";
import { SYSTEM } from "../model/event.js";
import type { Run } from "../model/run.js";
import { hasEnded } from "../model/views.js";
import { awaitedApprovers, joinRelease, latestRuns } from "../releases/store.js";
import { flagCancellation, holdAtGate } from "../runs.js";
import type { GateOutcome } from "./stage-gate.js";

/** Holds a release's run until all its approvers agree and, in sequence, the environments before it have succeeded. */
export async function tryReleaseGate(control: Control, run: Run): Promise<GateOutcome> {
  if (run.release === undefined) return { next: "run" };
  const release = await joinRelease(control, run.release, run);
  const stop = async (reason: string): Promise<GateOutcome> => {
    await flagCancellation(control, run.id, { outcome: "cancelled", actor: release.cancelledBy ?? SYSTEM, reason });
    return { next: "stop" };
  };
  if (release.cancelledBy) return stop(`The release was cancelled by ${release.cancelledBy.name}`);

  const awaited = awaitedApprovers(release);
  if (awaited.length > 0) {
    await holdAtGate(control, run, "waiting", {
      reason: `Waiting for the release to be approved by ${awaited.join(", ")}`,
    });
    return {};
  }
  if (release.mode === "parallel") return { next: "run" };

  const place = release.environments.indexOf(run.environment ?? "");
  for (const [index, earlier] of (await latestRuns(control, release)).slice(0, Math.max(place, 0)).entries()) {
    if (earlier?.status === "succeeded") continue;
    const environment = release.environments[index];
    if (earlier && hasEnded(earlier.status))
      return stop(`Not started, because the deployment to ${environment} did not succeed`);
    await holdAtGate(control, run, "queued", { reason: `Queued behind the deployment to ${environment}` });
    return {};
  }
  return { next: "run" };
}
