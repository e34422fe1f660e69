import { isoTime } from "../../base/time.js";
import type { Control } from "../control.js";
import { neededConcurrency } from "../gates/environment-gate.js";
import { groupReason, runsAhead, takeGroupLane } from "../gates/group-gate.js";
import { type Lane, occupant, occupants, pendingRollback, rollbackAheadOf, waitersOf } from "../lanes/lane.js";
import { departureOf, dropLeftover, lanesOf } from "../lanes/occupancy.js";
import { applyToLane, entryFor, getLane, groupLane, laneOfStage } from "../lanes/store.js";
import { SYSTEM } from "../model/event.js";
import type { Run } from "../model/run.js";
import { jobsOfStage } from "../runs/job-store.js";
import { runningStages } from "../runs/progress.js";
import { flagCancellation, loadPlan, updateRun } from "../runs/runs.js";
import { interruptAutomaticRollback, leaveLaneOfStage } from "./stage-rollback.js";

// Frees and regains the lanes of a run whose process has died, which happens only on a laptop.

/** Frees a suspended run's lanes and places in queues. Gives the runs that may now be able to move. */
export async function freeLanes(control: Control, run: Run): Promise<string[]> {
  const { resumes = 0 } = run;
  const isListed = (lane: Lane): boolean =>
    [...occupants(lane), ...lane.queue, pendingRollback(lane)].some((entry) => entry?.run === run.id);
  const affected: string[] = [];
  for (const id of await lanesOf(control, run)) {
    const number = run.stages.findIndex(({ left }, stage) => !left && laneOfStage(run, stage) === id);
    let lane = await getLane(control, id);
    if (isListed(lane)) {
      lane = await (number < 0
        ? applyToLane(control, id, { ...departureOf(run, id), visit: undefined, resumes })
        : leaveLaneOfStage(control, run, number, id, resumes));
      affected.push(...waitersOf(lane));
    }
    // The rollback itself needs the run's flags and secrets, so it is left to `resume`.
    if (number >= 0) await interruptAutomaticRollback(control, run, number, lane);
  }
  return affected;
}

type Regained = "held" | "queued" | "lost";

async function sayWhyQueued(control: Control, run: Run, reason: string | undefined): Promise<Regained> {
  await updateRun(control, run.id, ({ waiting, status }) => {
    if (reason === undefined) return status === "queued" ? { status: "running", waiting: undefined } : undefined;
    if (waiting?.reason === reason) return undefined;
    return { status: "queued", waiting: { reason, since: waiting?.since ?? isoTime(control.clock.now()) } };
  });
  return reason === undefined ? "held" : "queued";
}

/** Queues for the concurrency group again. Returns why the run must wait, or undefined if it holds the group. */
async function regainGroup(control: Control, run: Run, group: string): Promise<string | undefined> {
  const lane = await takeGroupLane(control, run, group);
  if (lane.holder?.run === run.id) return undefined;
  await dropLeftover(control, lane, runsAhead(lane, run)[0]?.run);
  return groupReason(lane, run, group);
}

async function regainPlace(control: Control, run: Run, number: number, id: string): Promise<Lane> {
  const records = await jobsOfStage(control, run.id, number);
  // Results kept from an earlier run count too, because a rerun takes over that run's changes.
  const hasChanged = records.some((record) => record.startedAt !== undefined);
  return applyToLane(control, id, { type: "resume", entry: entryFor(control, run, number), hasChanged });
}

async function lose(control: Control, run: Run, place: string): Promise<Regained> {
  const reason = `Another run took over ${place} while this one's process was dead`;
  await flagCancellation(control, run.id, { outcome: "superseded", actor: SYSTEM, reason });
  return "lost";
}

async function regainForBlueprint(control: Control, run: Run): Promise<Regained> {
  const group = (await neededConcurrency(control, run, await loadPlan(control, run)))?.group;
  const id = run.stages[0]?.endedAt ? undefined : laneOfStage(run, 0);
  const place = run.environment ?? run.name;
  const before = id === undefined ? undefined : await getLane(control, id);
  const hasKept = before && occupant(before, run.id);
  if (group !== undefined && run.cancellation) {
    // A cancelled run that still holds its group goes on, so that a working agent hears the cancel and cleans up.
    return (await getLane(control, groupLane(run, group))).holder?.run === run.id ? "held" : "lost";
  }
  if (before && !hasKept && rollbackAheadOf(before, run.id)) {
    if (group !== undefined) await applyToLane(control, groupLane(run, group), departureOf(run, groupLane(run, group)));
    return sayWhyQueued(control, run, `Queued behind the rollback of ${place}`);
  }
  const reason = group === undefined ? undefined : await regainGroup(control, run, group);
  if (reason !== undefined || id === undefined) return sayWhyQueued(control, run, reason);
  if (occupant(await regainPlace(control, run, 0, id), run.id)) return sayWhyQueued(control, run, undefined);
  return run.rollback ? lose(control, run, place) : "queued";
}

/** Takes back a resumed run's lanes. On `queued` the caller must try again, and on `lost` the run must end. */
export async function regainLanes(control: Control, run: Run): Promise<Regained> {
  if (run.kind === "blueprint") return run.admitted ? regainForBlueprint(control, run) : "held";
  for (const number of runningStages(run)) {
    const id = laneOfStage(run, number);
    if (id !== undefined && !occupant(await regainPlace(control, run, number, id), run.id))
      return lose(control, run, run.stages[number]?.name ?? run.name);
  }
  return "held";
}
