import type { Plan } from "../../plan/plan.js";
import type { Control } from "../control.js";
import { type Lane, type LaneEntry, lineOf } from "../lanes/lane.js";
import { dropLeftover } from "../lanes/occupancy.js";
import { applyToLane, entryFor, groupLane } from "../lanes/store.js";
import { SYSTEM } from "../model/event.js";
import type { Run } from "../model/run.js";
import { flagCancellation, holdAtGate } from "../runs/runs.js";
import type { GateOutcome } from "./stage-gate.js";

/** Joins the group's queue, which is first in, first out, except for rollbacks. A `held` run only queues. */
export function takeGroupLane(control: Control, run: Run, group: string, held = false): Promise<Lane> {
  const entry = { ...entryFor(control, run), commit: null, launch: run.blueprint?.launch };
  return applyToLane(control, groupLane(run, group), { type: "arrive", entry, held });
}

export function runsAhead(lane: Lane, run: Run): LaneEntry[] {
  const line = lineOf(lane).filter(({ held }) => !held);
  const place = line.findIndex((entry) => entry.run === run.id);
  return [...(lane.holder ? [lane.holder] : []), ...line.slice(0, place)];
}

export function groupReason(lane: Lane, run: Run, group: string): string {
  return `Queued for the concurrency group ${group} behind run ${runsAhead(lane, run).at(-1)?.run}`;
}

export async function tryGroupGate(control: Control, run: Run, concurrency: Plan["concurrency"]): Promise<GateOutcome> {
  if (concurrency === undefined) return { next: "run" };
  const { group, cancelInProgress } = concurrency;
  const lane = await takeGroupLane(control, run, group);
  if (lane.holder?.run === run.id) return { next: "run" };

  const ahead = runsAhead(lane, run);
  const affected = await dropLeftover(control, lane, ahead[0]?.run);
  // A rollback neither cancels nor is cancelled: each environment has its own, and all are needed.
  for (const other of cancelInProgress && !run.rollback ? ahead : []) {
    if (other.launch === run.blueprint?.launch || other.kind === "rollback") continue;
    const reason = `Cancelled by run ${run.id}, which is in the same concurrency group, ${group}`;
    if (await flagCancellation(control, other.run, { outcome: "cancelled", actor: SYSTEM, reason }))
      affected.push(other.run);
  }
  await holdAtGate(control, run, "queued", { reason: groupReason(lane, run, group) });
  return { affected };
}
