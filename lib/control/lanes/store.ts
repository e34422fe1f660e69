import { clip, firstLine } from "../../base/text.js";
import { isoTime } from "../../base/time.js";
import type { Control } from "../control.js";
import type { Run } from "../model/run.js";
import type { Deployment } from "../model/views.js";
import { compoundId } from "../store/ids.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";
import { emptyLane, type Lane, type LaneEntry, type Visit } from "./lane.js";
import { type LaneEvent, reduce } from "./reducer.js";
import { forgetLiveRelease, lanesOfLiveReleases, upgradeLane } from "./upgrade.js";

const SUBJECT_LENGTH = 200;

export const laneTable = (control: Control): Table<Lane> => new Table(control, TableKeys.lanes);

export function stageLane({ project, name }: Pick<Run, "project" | "name">, stage: string): string {
  return compoundId("stage", project, name, stage);
}

export function groupLane({ project }: Run, group: string): string {
  return compoundId("group", project, group);
}

export function environmentLane({ project, name }: Pick<Run, "project" | "name">, environment: string | null): string {
  return compoundId("environment", project, name, environment ?? "");
}

/** The stage's or environment's name in a lane's id. Null for a release in no environment. */
export function placeOf({ id }: Lane): string | null {
  return decodeURIComponent(id.split("/")[3] ?? "") || null;
}

/** The lane of the place that a stage of a run deploys to. A build, or a plain run in no environment, has none. */
export function laneOfStage(run: Run, number: number): string | undefined {
  const name = run.stages[number]?.name;
  if (name != null) return stageLane(run, name);
  if (run.kind !== "blueprint" || (run.environment ?? run.release) === undefined) return undefined;
  return run.standsIn ?? environmentLane(run, run.environment ?? null);
}

async function current(control: Control, id: string, stored: Lane | undefined): Promise<Lane> {
  if (stored) return stored.tracksChanges ? stored : upgradeLane(control, stored);
  return (await lanesOfLiveReleases(control, id))[0] ?? emptyLane(id);
}

export async function getLane(control: Control, id: string): Promise<Lane> {
  return current(control, id, await laneTable(control).get(id));
}

/** The lanes whose ids start with `prefix`, which is a `compoundId`. */
export async function lanesUnder(control: Control, prefix: string): Promise<Lane[]> {
  const [stored, earlier] = await Promise.all([laneTable(control).all(prefix), lanesOfLiveReleases(control, prefix)]);
  const lanes = await Promise.all(stored.map((lane) => current(control, lane.id, lane)));
  return [...lanes, ...earlier.filter(({ id }) => !lanes.some((lane) => lane.id === id))];
}

/** Applies an event by one conditional write, and gives the lane as it then stands. */
export async function applyToLane(control: Control, id: string, event: LaneEvent): Promise<Lane> {
  let result = emptyLane(id);
  await laneTable(control).update(id, async (stored) => {
    const lane = await current(control, id, stored);
    result = reduce(lane, event);
    return JSON.stringify(result) === JSON.stringify(lane) ? undefined : result;
  });
  return result;
}

/** Stores the lanes of version 0.1.0 in today's form, so that reading them stops costing extra. */
export async function storeUpgradedLanes(control: Control): Promise<void> {
  for (const { id } of (await laneTable(control).all()).filter(({ tracksChanges }) => !tracksChanges))
    await laneTable(control).update(id, (stored) => current(control, id, stored));
  for (const lane of await lanesOfLiveReleases(control, compoundId("environment"))) {
    await laneTable(control).create(lane.id, lane);
    await forgetLiveRelease(control, lane);
  }
}

/** Keeps only a commit's subject line, because lanes and overviews hold many commits and are read often. */
export function briefCommit(commit: Deployment["commit"]): Deployment["commit"] {
  return commit && { ...commit, message: clip(firstLine(commit.message), SUBJECT_LENGTH) };
}

export function visitBy(
  { id, revision = 0, commit, branch, offBranch, release, title, restores }: Run,
  at: string,
): Visit {
  const released = release === undefined ? {} : { release, restores: restores?.id, title: restores?.title ?? title };
  return {
    run: id,
    revision,
    at,
    commit: briefCommit(commit),
    sideBranch: offBranch ? branch : undefined,
    ...released,
  };
}

export function isRollback({ cause, rollback }: Run): boolean {
  return rollback !== undefined || cause.kind === "rollback";
}

export function entryFor(control: Control, run: Run, stage?: number): LaneEntry {
  const { bypass, passesBlock } = run.stages[stage ?? -1] ?? {};
  const kind = isRollback(run) ? "rollback" : run.cause.kind === "roll-forward" ? "roll-forward" : undefined;
  const urgent = kind === "rollback" || bypass;
  return { ...visitBy(run, isoTime(control.clock.now())), kind, urgent, passesBlock, resumes: run.resumes };
}
