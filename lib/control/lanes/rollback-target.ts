import { contentOf, type Lane, type Visit } from "./lane.js";

/** Where a stage's rollback goes when no revision is named. Undefined where it has nowhere to go. */
export function defaultTarget({ rollback, partial, history }: Lane): Visit | undefined {
  if (rollback && rollback.status !== "succeeded") return rollback.target;
  const [live] = history;
  if (partial || live === undefined) return live;
  return history.find(({ revision, rolledBack }) => revision < live.revision && !rolledBack);
}

/** The last release that succeeded in an environment and was not rolled back, other than the one that has failed. */
export function releaseBefore({ history }: Lane, failed: string): Visit | undefined {
  return history.find((visit) => visit.release !== undefined && contentOf(visit) !== failed && !visit.rolledBack);
}

/**
 * The stages of a wave that its rollback changes. With no revision named, those that hold any of the wave's newest
 * revision: a stage that this revision never reached, or has left already, must not go back a second step.
 */
export function lanesToRollBack(lanes: Lane[], revision: number | undefined): Lane[] {
  const isUnfinished = ({ rollback }: Lane): boolean => rollback !== undefined && rollback.status !== "succeeded";
  if (revision !== undefined)
    return lanes.filter((lane) => isUnfinished(lane) || lane.partial || lane.history[0]?.revision !== revision);
  const heldBy = (lane: Lane): number =>
    ((isUnfinished(lane) && lane.rollback?.from) || lane.partial || lane.history[0])?.revision ?? 0;
  const newest = Math.max(...lanes.map(heldBy));
  const holding = lanes.filter((lane) => newest > 0 && heldBy(lane) === newest);
  return lanes.filter((lane) => holding.includes(lane) || isUnfinished(lane));
}
