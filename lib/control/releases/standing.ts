import { hashOf } from "../../base/hash.js";
import type { Control } from "../control.js";
import { contentOf, stateOf } from "../lanes/lane.js";
import { labelOf } from "../lanes/notes.js";
import { getLane } from "../lanes/store.js";
import type { ReleaseStanding, StoredRelease } from "../model/release.js";
import type { ApprovalView } from "../model/views.js";
import { withWarnings } from "../pipelines/approval-warnings.js";
import { getRelease, laneOfEnvironment, latestDeployments, latestRuns } from "./store.js";

async function cancelledRuns(control: Control, release: StoredRelease): Promise<string[]> {
  const later = release.mode === "parallel" ? "" : " or after it";
  return (await latestRuns(control, release)).flatMap((run) =>
    run?.status === "cancelled" && !release.cancelledBy
      ? `The run for ${run.environment ?? release.blueprint} was cancelled, so nothing will be deployed there${later}. \`slipway rerun ${run.id}\` puts it back.`
      : [],
  );
}

/** Warnings for whoever approves or repeats a release, and a hash of the lanes that they were derived from. */
export async function standingOf(control: Control, release: StoredRelease): Promise<ReleaseStanding> {
  const { id, status, blueprint, rollbackSteps = [] } = release;
  const backwards: ReleaseStanding["backwards"] = [];
  const undone: string[] = [];
  const states: string[] = [];
  for (const { environment, run } of latestDeployments(release)) {
    const lane = await getLane(control, laneOfEnvironment(release, environment));
    const place = environment ?? blueprint;
    states.push(stateOf(lane));
    // Ids sort by time of creation.
    const newer = [lane.history[0], lane.partial].find((visit) => visit?.release && contentOf(visit) > id);
    if (newer) {
      const text = `${place} holds ${labelOf(newer)}, which is newer. Deploying this release takes it backwards.`;
      backwards.push({ environment, text });
    } else if (rollbackSteps.some((step) => step.undoes === run && "release" in step)) {
      undone.push(
        `The rollback of ${place} has not been undone. \`slipway rerun ${run}\` deploys this release there again.`,
      );
    }
  }
  const warnings =
    status === "pending_approval"
      ? [...backwards.map(({ text }) => text), ...(await cancelledRuns(control, release))]
      : status === "succeeded" && release.rollback === null
        ? undone
        : [];
  return { warnings, backwards, state: hashOf(states).slice(0, 16) };
}

/** Adds the warnings for its approvers to a request of any kind. */
export async function warnedOf(control: Control, approval: ApprovalView): Promise<ApprovalView> {
  if (approval.release === undefined || approval.status !== "pending") return withWarnings(control, approval);
  return { ...approval, warnings: (await standingOf(control, await getRelease(control, approval.release))).warnings };
}
