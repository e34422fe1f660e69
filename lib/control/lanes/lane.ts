import { hashOf } from "../../base/hash.js";
import type { Actor } from "../model/event.js";
import type { Blocker, Deployment } from "../model/views.js";

// A lane is the record of a pipeline's stage, a blueprint's environment or a concurrency group: what it holds, who is
// in it and who is next. Only `reducer.ts` changes one. It is stored as it is, so fields are only ever added.

/** A run, as a lane knows it. In an environment `revision` is 0, and a release says what is deployed. */
export interface Visit extends Deployment {
  release?: string;
  /** For a rollback: the earlier release that it deploys again. */
  restores?: string;
  /** The title of the deployed release. */
  title?: string;
}

/** A run that has started to change the stage or environment. */
export interface Change extends Visit {
  /** The names of its changing jobs that have started. */
  jobs: string[];
  /** Another run changed the environment at the same time. */
  overlapped?: boolean;
}

export interface LaneEntry extends Visit {
  kind?: "rollback" | "roll-forward";
  /** A rollback, a roll-forward or a bypass: it goes first, and no waiting revision supersedes it. */
  urgent?: boolean;
  /** The id of the rollback block that an urgent run may pass. A later block still holds the run back. */
  passesBlock?: string;
  /** What the run waits for before it may take its turn. Until then, others pass it. */
  held?: "approval" | "freeze";
  /** Another pipeline's revision that the run waits for, and what keeps that revision from coming, if anything. */
  dependency?: { label: string; obstacle?: string };
  /** For a concurrency group: the launch that the run belongs to. */
  launch?: string;
  /** The run's `resumes`. A handler that saw an earlier process dead must not evict the resumed run. */
  resumes?: number;
  /** The changing jobs that the run has started in this lane. */
  changed?: string[];
  /** Another run's change to the environment while this one was making its own. */
  overlap?: Change;
}

/** `interrupted`: the run's process died, and it can be resumed. */
export type Ending = "succeeded" | "failed" | "cancelled" | "interrupted";

export interface RollbackRequest {
  /** The id of the rollback's run, which is stored only after the lane has been reserved. */
  run: string;
  actor: Actor;
  reason?: string;
  at: string;
  withTerraform?: boolean;
  /** For an environment: the release's run that is being rolled back. */
  undoes?: string;
}

export interface Rollback extends RollbackRequest {
  target: Visit;
  /** The deployment that the rollback removes. */
  from?: Visit;
  /** While it is `pending`, no other run enters the lane or starts a change there. */
  status: "pending" | Ending;
  /** The jobs that failed without stopping the rollback. */
  tolerated?: string[];
}

/** A rollback's block has the id of that rollback's run, and an alarm's has the names of the alarms that fire. */
export type LaneBlocker = Blocker & { id?: string; alarms?: string[] };

export interface Lane {
  id: string;
  /** Absent in lanes stored by version 0.1.0, which did not track partial deployments. See `upgrade.ts`. */
  tracksChanges?: true;
  /** The run that has the lane to itself. */
  holder?: LaneEntry;
  /** The runs in an environment. Any number can share it, unless a rollback holds it. */
  sharers?: LaneEntry[];
  queue: LaneEntry[];
  /** The highest revision that has changed the stage or succeeded there. */
  newest: number;
  /** Successful deployments, newest first, one for each revision or release. The first is live. */
  history: Visit[];
  /** A change that began after the live deployment and has not succeeded. */
  partial?: Change;
  /** The run that last changed the place or succeeded there. */
  changedBy?: string;
  /** The latest run to leave, if it did not succeed. */
  failed?: Visit & { ending?: Ending; changed?: boolean };
  /** The latest rollback, until another run deploys. */
  rollback?: Rollback;
  /** By pipeline: the newest of its runs that has waited for this stage of a pipeline that it depends on. */
  dependants?: Record<string, string>;
  /** `alarm` is as last seen, for display: the gate asks CloudWatch itself. */
  blockers: LaneBlocker[];
}

export function emptyLane(id: string): Lane {
  return { id, tracksChanges: true, queue: [], newest: 0, history: [], blockers: [] };
}

export function kindOf({ id }: Lane): "stage" | "environment" | "group" {
  return id.startsWith("stage/") ? "stage" : id.startsWith("group/") ? "group" : "environment";
}

export function occupants({ holder, sharers = [] }: Lane): LaneEntry[] {
  return holder ? [holder, ...sharers] : sharers;
}

export function occupant(lane: Lane, run: string): LaneEntry | undefined {
  return occupants(lane).find((entry) => entry.run === run);
}

export function waitersOf(lane: Lane): string[] {
  return lane.queue.map((entry) => entry.run);
}

export function dependantsOf({ dependants = {} }: Lane): string[] {
  return Object.values(dependants);
}

export function pendingRollback({ rollback }: Lane): Rollback | undefined {
  return rollback?.status === "pending" ? rollback : undefined;
}

/** The rollback for which this run has to make way, if any. */
export function rollbackAheadOf(lane: Lane, run: string): Rollback | undefined {
  const rollback = pendingRollback(lane);
  return rollback?.run === run ? undefined : rollback;
}

/** Whether this rollback run is still the one that the lane waits for. */
export function awaitsRollback({ rollback }: Lane, run: string): boolean {
  return rollback?.run === run && (rollback.status === "pending" || rollback.status === "interrupted");
}

export function mayChange(lane: Lane, run: string): boolean {
  return occupant(lane, run) !== undefined && rollbackAheadOf(lane, run) === undefined;
}

/** Whether the run's outcome may be recorded: it is in the lane, or was interrupted and no run has entered since. */
export function endCounts(lane: Lane, run: string): boolean {
  const wasLast = lane.failed?.run === run && lane.failed.ending === "interrupted" && occupants(lane).length === 0;
  return wasLast || occupant(lane, run) !== undefined;
}

/** Whether the place is exactly as this run left it, so that the results of its changing jobs still stand. */
export function isAsLeftBy({ changedBy, partial }: Lane, run: string): boolean {
  return changedBy === run && !partial?.overlapped;
}

/** Identifies what a visit deployed: two visits of the same revision or release give the same value. */
export function contentOf({ restores, release, revision }: Visit): string | number {
  return restores ?? release ?? revision;
}

/** The highest revision of which the stage holds anything, or will once its rollback is done. */
export function heldRevision(lane: Lane): number {
  return (
    pendingRollback(lane)?.target.revision ?? Math.max(lane.history[0]?.revision ?? 0, lane.partial?.revision ?? 0)
  );
}

/** Whether a finished or pending rollback takes this revision out of the stage. */
export function isWithdrawn(lane: Lane, revision: number): boolean {
  const visit = lane.history.find((other) => other.revision === revision);
  const isLeaving = visit === lane.history[0] && (pendingRollback(lane)?.target.revision ?? revision) < revision;
  return visit !== undefined && (visit.rolledBack === true || isLeaving);
}

export function rollbackBlock({ blockers }: Lane): LaneBlocker | undefined {
  return blockers.find(({ kind }) => kind === "rollback");
}

/** The block that keeps a run out of a stage, if any. */
export function blockerOf(lane: Lane, { kind, urgent, passesBlock }: LaneEntry): LaneBlocker | undefined {
  if (kind === "rollback") return undefined;
  const block = rollbackBlock(lane);
  if (urgent) return block?.id === passesBlock ? undefined : block;
  return block ?? lane.blockers.find((blocker) => blocker.kind === "stopped");
}

/** The newer revision that keeps this one out of a stage for good, if any. */
export function overtakerOf(lane: Lane, entry: LaneEntry): { revision: number; run?: string } | undefined {
  const { revision, urgent, kind, held } = entry;
  // A revision that has its approvals does not give way to one that may never get them.
  const rivals = lane.queue.filter((other) => held || other.held !== "approval");
  const queued = rivals.filter((other) => !urgent && other.kind !== "rollback" && other.revision > revision);
  const [newestQueued] = queued.toSorted((a, b) => b.revision - a.revision);
  if (newestQueued) return newestQueued;
  const floor = kind === "roll-forward" ? heldRevision(lane) : Math.max(lane.newest, lane.holder?.revision ?? 0);
  if (floor <= revision) return undefined;
  const known = [lane.holder, lane.partial, ...lane.history].find((other) => other?.revision === floor);
  return known ?? { revision: floor };
}

/** The queue in the order in which it is served. */
export function lineOf(lane: Lane): LaneEntry[] {
  const rank = ({ kind, urgent }: LaneEntry): number => (kind === "rollback" ? 0 : urgent ? 1 : 2);
  return lane.queue.toSorted((a, b) => rank(a) - rank(b) || (rank(a) === 2 ? b.revision - a.revision : 0));
}

/** The queued run that gets the lane once it is free. */
export function nextIn(lane: Lane): LaneEntry | undefined {
  const ready = lineOf(lane).filter(({ held }) => !held);
  if (kindOf(lane) === "group") return ready[0];
  const rollback = pendingRollback(lane);
  if (rollback) return lane.queue.find(({ run }) => run === rollback.run);
  return ready.find((entry) => entry.kind !== "rollback" && blockerOf(lane, entry) === undefined);
}

/** A hash of what a person sees of the lane, so that an action can be refused if the lane has changed since. */
export function stateOf(lane: Lane): string {
  const { history, partial, rollback, blockers } = lane;
  const blocks = blockers.flatMap(({ kind, since }) => (kind === "alarm" ? [] : `${kind} ${since}`));
  const runs = [history[0], partial, rollback, ...occupants(lane)].map((visit) => visit?.run ?? null);
  return hashOf([runs, rollback?.status ?? null, blocks]).slice(0, 16);
}
