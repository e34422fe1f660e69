import { approvalTable, getApproval, openApprovals } from "../approvals/requests.js";
import type { Control } from "../control.js";
import { environmentLane, getLane, stageLane } from "../lanes/store.js";
import { warnedOf } from "../releases/standing.js";
import { runTable } from "../runs/runs.js";
import { changesSince } from "./changes.js";
import { deploymentOf } from "./pipelines.js";

/** Oldest first. */
export function pendingListing(control: Control) {
  return {
    read: (page: { after?: string; limit: number }) => openApprovals(control).page(page),
    idOf: (id: string) => id,
    async show(id: string) {
      const approval = await approvalTable(control).get(id);
      return approval?.status === "pending" ? approval : undefined;
    },
  };
}

/** A request, with what is live in its stage, the commits since, and who is queued behind. */
export async function viewApproval(control: Control, id: string) {
  const approval = await getApproval(control, id);
  const laneOf = approval.revision === null ? environmentLane : stageLane;
  const lane = approval.stage === null ? undefined : await getLane(control, laneOf(approval, approval.stage));
  const [live] = lane?.history ?? [];
  const stages = (await runTable(control).get(approval.run))?.stages;
  // A run of version 0.1.0 did not note what it found.
  const { found = lane?.history.find((visit) => visit.at <= approval.requestedAt) } =
    (lane && stages?.find(({ name }) => name === approval.stage)) ?? {};
  const queue = lane?.holder?.run === approval.run ? lane.queue : [];
  const changes = await changesSince(control, approval.project, found?.commit, approval.commit);
  return {
    approval: await warnedOf(control, approval),
    live: live ? deploymentOf(live) : null,
    liveWhenAsked: found ? deploymentOf(found) : null,
    commits: changes?.commits ?? null,
    relation: changes?.relation ?? null,
    queuedBehind: queue.map(deploymentOf),
  };
}
