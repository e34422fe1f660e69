import { announceRequest, waitingReason } from "../approvals/requests.js";
import { rejectionText, verdictsOn } from "../approvals/verdicts.js";
import type { Control } from "../control.js";
import { contentOf, type LaneEntry, occupant, waitersOf } from "../lanes/lane.js";
import { groupLaneOf } from "../lanes/occupancy.js";
import { applyToLane, getLane, isRollback, laneOfStage } from "../lanes/store.js";
import { stillAwaited } from "../model/approval.js";
import type { Run } from "../model/run.js";
import type { ApprovalView } from "../model/views.js";
import { type Place, placeOfStage } from "../protection/coverage.js";
import { holdAtGate, updateRun } from "../runs/runs.js";
import { followFreeze } from "./freeze-gate.js";
import { followProtection } from "./protection-gate.js";
import { followRejection } from "./rejection-gate.js";
import type { GateOutcome } from "./stage-gate.js";

// What no push and no operator can get round: protections, rejections and freezes. Every way in passes here.

export interface PolicyHold {
  by: NonNullable<LaneEntry["held"]>;
  reason: string;
  until?: string;
}

/** A stage only rolls back to its own history. A release's policy can also name what has never run in its environment. */
async function restoresEarlierSuccess(control: Control, run: Run, number: number): Promise<boolean> {
  if (!isRollback(run)) return false;
  if (run.kind === "pipeline") return true;
  const { history } = await getLane(control, laneOfStage(run, number) ?? "");
  return history.some((visit) => contentOf(visit) === run.restores?.id);
}

/** The request that keeps the run out of a place: a pending one, or one that was rejected or has expired. */
async function unmetRequest(
  control: Control,
  run: Run,
  number: number,
  place: Place,
): Promise<ApprovalView | undefined> {
  const protection = await followProtection(control, run, place);
  // Read after any withdrawal, since a rejection may have come in just before it.
  const verdicts = await verdictsOn(control, run);
  const rejected = verdicts.find((one) => one.run === run.id && one.stage === place.name && one.status === "rejected");
  if (rejected) return rejected;
  if (protection && protection.status !== "approved") return protection;
  const lifting = await followRejection(control, run, number, place, verdicts);
  return lifting?.status === "approved" ? undefined : lifting;
}

/** What keeps a run from entering one of its stages now. On `refused` it never will, and its record says why. */
export async function checkPolicy(
  control: Control,
  run: Run,
  number: number,
): Promise<PolicyHold | "refused" | undefined> {
  const place = placeOfStage(run, number);
  if (place === undefined || (await restoresEarlierSuccess(control, run, number))) return undefined;
  const request = await unmetRequest(control, run, number, place);
  if (request && request.status !== "pending") {
    const error = request.decision
      ? rejectionText(request)
      : `The approval for ${place.name} timed out: it was not given by ${request.expiresAt}`;
    await updateRun(control, run.id, () => ({ error }));
    return "refused";
  }
  if (request) await announceRequest(control, run, request);
  const freeze = await followFreeze(control, run, number, place);
  if (freeze) return { by: "freeze", reason: freeze.reason, until: freeze.until };
  if (request === undefined) return undefined;
  const needs = request.rules ? `, which needs ${stillAwaited(request)}` : "";
  return { by: "approval", reason: `${waitingReason(request)} for ${place.name}${needs}` };
}

/** Holds a blueprint's run before its environment. Meanwhile it keeps nobody out of its concurrency group. */
export async function tryPolicyGate(control: Control, run: Run): Promise<GateOutcome> {
  const hold = run.kind === "blueprint" ? await checkPolicy(control, run, 0) : undefined;
  if (hold === undefined) return { next: "run" };
  if (hold === "refused") return { next: "stop" };
  const id = await groupLaneOf(control, run);
  const group = id === undefined ? undefined : await getLane(control, id);
  // It took the group with the rules' consent, and has only been interrupted on its way in.
  if (group && occupant(group, run.id)) return { next: "run" };
  await holdAtGate(control, run, "waiting", { reason: hold.reason, until: hold.until });
  const entry = group?.queue.find((queued) => queued.run === run.id && !queued.held);
  if (group === undefined || entry === undefined) return {};
  const lane = await applyToLane(control, group.id, { type: "arrive", entry: { ...entry, held: hold.by } });
  return { affected: waitersOf(lane).filter((other) => other !== run.id) };
}
