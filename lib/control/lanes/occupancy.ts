import { isoTime } from "../../base/time.js";
import type { Control } from "../control.js";
import { SYSTEM } from "../model/event.js";
import type { Run } from "../model/run.js";
import { hasEnded } from "../model/views.js";
import { activeRuns, entryAt, flagStageCancellation, loadPlan, runTable } from "../runs/runs.js";
import { dependantsOf, type Ending, type Lane, mayChange, type Rollback, rollbackAheadOf, waitersOf } from "./lane.js";
import type { Departure } from "./reducer.js";
import { applyToLane, entryFor, getLane, groupLane, laneOfStage, visitBy } from "./store.js";

export async function groupLaneOf(control: Control, run: Run): Promise<string | undefined> {
  const group =
    run.kind === "blueprint" && run.machines ? (await loadPlan(control, run)).concurrency?.group : undefined;
  return group === undefined ? undefined : groupLane(run, group);
}

/** The ids of all the lanes that a run may be in or queue for. */
export async function lanesOf(control: Control, run: Run): Promise<string[]> {
  const lanes = [...run.stages.map((_, number) => laneOfStage(run, number)), await groupLaneOf(control, run)];
  return lanes.filter((id) => id !== undefined);
}

/** The lane event for the run's leaving, from its record. A run that has not ended there counts as interrupted. */
export function departureOf(run: Run, lane: string): Departure {
  const stage = run.stages.find((_, number) => laneOfStage(run, number) === lane);
  const { status } = stage?.startedAt ? stage : run;
  const ending: Ending =
    status === "succeeded" || status === "failed" ? status : hasEnded(status) ? "cancelled" : "interrupted";
  const visit = stage?.startedAt === undefined ? undefined : visitBy(run, stage.endedAt ?? stage.startedAt);
  return { type: "leave", run: run.id, ending, visit, tolerated: stage?.tolerated };
}

/** Takes a run out of the lanes that it has finished with. Returns the runs that may now be able to move. */
export async function leaveFinishedLanes(control: Control, run: Run): Promise<string[]> {
  const lanes = hasEnded(run.status)
    ? await lanesOf(control, run)
    : run.stages.flatMap(({ left }, number) => (left && laneOfStage(run, number)) || []);
  const affected: string[] = [];
  for (const lane of lanes) affected.push(...(await leaveLane(control, run, lane)));
  return affected;
}

async function leaveLane(control: Control, run: Run, id: string): Promise<string[]> {
  const hasLeft = run.stages.some(({ left }, number) => left && laneOfStage(run, number) === id);
  // Record no visit again: the run's outcome is already in the lane, and later runs may have been there since.
  const departure = { ...departureOf(run, id), ...(hasLeft && { visit: undefined }) };
  const before = await getLane(control, id);
  const isListed = [before.holder, before.rollback, before.failed, ...(before.sharers ?? []), ...before.queue].some(
    (entry) => entry?.run === run.id,
  );
  return [...(isListed ? waitersOf(await applyToLane(control, id, departure)) : []), ...dependantsOf(before)];
}

/** Whether a run is listed in a lane that it has left. A handler with a stale copy can put it back and then die. */
export async function isLeftover(control: Control, lane: Lane, id: string): Promise<boolean> {
  const run = await runTable(control).get(id);
  // A rollback reserves its lane before its run is stored.
  if (run === undefined) return lane.rollback?.run !== id;
  if (run.stages.some(({ left }, number) => left && laneOfStage(run, number) === lane.id)) return true;
  // A run that is still finishing keeps its group until its release has had the chance to roll back.
  return hasEnded(run.status) && (await activeRuns(control).get(id)) === undefined;
}

/** Removes the run ahead if it is only a leftover in the lane. Returns the runs that may now be able to move. */
export async function dropLeftover(control: Control, lane: Lane, ahead: string | undefined): Promise<string[]> {
  if (ahead === undefined || !(await isLeftover(control, lane, ahead))) return [];
  const run = await runTable(control).get(ahead);
  if (run) return leaveLane(control, run, lane.id);
  return waitersOf(await applyToLane(control, lane.id, { type: "leave", run: ahead, ending: "cancelled" }));
}

/** Cancels the run that is in a stage which a rollback has reserved. Says whether this call did. */
export async function makeWayFor(
  control: Control,
  { actor }: Pick<Rollback, "actor">,
  run: string,
  stage: string,
): Promise<boolean> {
  const reason = `Cancelled by ${actor.name}, to roll ${stage} back`;
  const cancellation = { outcome: "cancelled" as const, actor, reason, requestedAt: isoTime(control.clock.now()) };
  const number = (await runTable(control).get(run))?.stages.findIndex(({ name }) => name === stage) ?? -1;
  const isStillThere = ({ stages }: Run): boolean => number >= 0 && stages[number]?.endedAt === undefined;
  return flagStageCancellation(control, run, number, cancellation, isStillThere);
}

/** Adds a run that version 0.1.0 admitted to its environment's lane, which does not list it yet. */
export async function adoptEarlierRun(control: Control, run: Run, number: number, lane: string): Promise<void> {
  const { name, found, left } = entryAt(run.stages, number);
  if (name === null && found === undefined && !left)
    await applyToLane(control, lane, { type: "resume", entry: entryFor(control, run), hasChanged: false });
}

/**
 * Records that these jobs are about to change the run's stage or environment. Says whether they may; if not, the
 * place is no longer the run's, and the run is being cancelled.
 */
export async function recordChange(control: Control, run: Run, number: number, jobs: string[]): Promise<boolean> {
  const id = laneOfStage(run, number);
  if (id === undefined) return true;
  await adoptEarlierRun(control, run, number, id);
  const lane = await applyToLane(control, id, { type: "change", run: run.id, jobs });
  if (mayChange(lane, run.id)) return true;

  const { name } = entryAt(run.stages, number);
  const rollback = rollbackAheadOf(lane, run.id);
  if (rollback && name !== null) await makeWayFor(control, rollback, run.id, name);
  else {
    const reason = `Another run took over ${name ?? run.environment ?? run.name}`;
    const isStillThere = ({ stages }: Run): boolean => stages[number]?.endedAt === undefined;
    await flagStageCancellation(
      control,
      run.id,
      number,
      { outcome: "superseded", actor: SYSTEM, reason },
      isStillThere,
    );
  }
  return false;
}
