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
