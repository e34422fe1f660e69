import {
  awaitsRollback,
  type Change,
  contentOf,
  type Ending,
  endCounts,
  kindOf,
  type Lane,
  type LaneBlocker,
  type LaneEntry,
  mayChange,
  nextIn,
  occupant,
  occupants,
  overtakerOf,
  pendingRollback,
  type Rollback,
  type RollbackRequest,
  stateOf,
  type Visit,
} from "./lane.js";

export const HISTORY_LENGTH = 20;
/** A lane names at most this many of a run's changing jobs, so later jobs need not write the lane. */
const NAMED_JOBS = 50;

export interface Departure {
  type: "leave";
  run: string;
  ending: Ending;
  /** Set if the run had started in the lane. `at` is the time at which it left. */
  visit?: Visit;
  /** The jobs that failed without stopping the rollback. */
  tolerated?: string[];
  /** Asks for a rollback and its block. Both follow only if the run has changed the stage. */
  undo?: { request: RollbackRequest; block: LaneBlocker };
  /** The run's `resumes` when its process was seen dead. The event is ignored if the run has been resumed since. */
  resumes?: number;
}

/** Every event is safe to apply twice, and an event that comes too late changes nothing. */
export type LaneEvent =
  /** A run queues, and gets in if its turn has come. `held`: something outside the lane keeps it waiting. */
  | { type: "arrive"; entry: LaneEntry; held?: boolean }
  /** A run gives a group back unused, and is first in line again. `since` identifies the hold that it gives up. */
  | { type: "stepBack"; run: string; since: string }
  /** A resumed run asks for its place back. `hasChanged`: one of its changing jobs has started. */
  | { type: "resume"; entry: LaneEntry; hasChanged: boolean }
  /** Changing jobs of a run are about to start. */
  | { type: "change"; run: string; jobs: string[] }
  | Departure
  /** Reserves the lane for a rollback, unless its state is no longer `seen`. */
  | { type: "reserve"; request: RollbackRequest; target: Visit; block?: LaneBlocker; seen: string }
  /** A run of another pipeline asks to be advanced whenever a run leaves the lane. */
  | { type: "await"; pipeline: string; run: string }
  | { type: "block"; blocker: LaneBlocker }
  /** Removes a blocker. With `since`, only the blocker raised at that time, and not a later one of the same kind. */
  | { type: "lift"; kind: LaneBlocker["kind"]; since?: string };

function visitOf({ run, revision, commit, at, sideBranch, release, restores, title }: Visit): Visit {
  return { run, revision, commit, at, sideBranch, release, restores, title };
}

function without(lane: Lane, run: string): Lane {
  const others = (entry: LaneEntry): boolean => entry.run !== run;
  const holder = lane.holder?.run === run ? undefined : lane.holder;
  return { ...lane, holder, sharers: lane.sharers?.filter(others), queue: lane.queue.filter(others) };
}

function withOccupants(lane: Lane, change: (entry: LaneEntry) => LaneEntry): Lane {
  return { ...lane, holder: lane.holder && change(lane.holder), sharers: lane.sharers?.map(change) };
}

/** A run that is in the queue already keeps its place and its time. */
function queued(lane: Lane, entry: LaneEntry): Lane {
  const isKnown = lane.queue.some(({ run }) => run === entry.run);
  const refreshed = lane.queue.map((other) => (other.run === entry.run ? { ...entry, at: other.at } : other));
  return { ...lane, queue: isKnown ? refreshed : [...lane.queue, entry] };
}

function admitted(lane: Lane, entry: LaneEntry): Lane {
  const shares = kindOf(lane) === "environment" && entry.kind !== "rollback";
  const rest = without(lane, entry.run);
  return shares ? { ...rest, sharers: [...(rest.sharers ?? []), entry] } : { ...rest, holder: entry };
}

function stillInside(lane: Lane, { run, resumes = 0 }: LaneEntry): Lane {
  return withOccupants(lane, (entry) =>
    entry.run === run && resumes > (entry.resumes ?? 0) ? { ...entry, resumes } : entry,
  );
}

function reservedAgain(lane: Lane): Lane {
  return { ...lane, rollback: lane.rollback && { ...lane.rollback, status: "pending" } };
}

function hasTurn(lane: Lane, entry: LaneEntry): boolean {
  if (kindOf(lane) === "environment" && entry.kind !== "rollback") return !lane.holder && !pendingRollback(lane);
  return occupants(lane).length === 0 && nextIn(lane)?.run === entry.run;
}

function arrive(lane: Lane, entry: LaneEntry, held = false): Lane {
  if (occupant(lane, entry.run)) return stillInside(lane, entry);
  const isReserver = entry.kind === "rollback" && kindOf(lane) !== "group";
  const isTooLate = isReserver
    ? !awaitsRollback(lane, entry.run)
    : kindOf(lane) === "stage" && overtakerOf(lane, entry) !== undefined;
  if (isTooLate) return without(lane, entry.run);
  const waiting = queued(isReserver ? reservedAgain(lane) : lane, entry);
  return !held && hasTurn(waiting, entry) ? admitted(waiting, entry) : waiting;
}

/** Lets a resumed run back in. In a stage, that needs the run's partial deployment to be undisturbed. */
function resume(lane: Lane, entry: LaneEntry, hasChanged: boolean): Lane {
  if (occupant(lane, entry.run)) return stillInside(lane, entry);
  const own = lane.partial?.run === entry.run ? lane.partial : undefined;
  if (entry.kind === "rollback") {
    const isWanted = awaitsRollback(lane, entry.run) && occupants(lane).length === 0;
    return isWanted ? admitted(reservedAgain(lane), { ...entry, changed: own?.jobs }) : lane;
  }
  if (lane.holder || pendingRollback(lane)) return lane;
  if (kindOf(lane) === "stage") {
    const isUndisturbed = lane.failed?.run === entry.run && !lane.queue.some(({ urgent }) => urgent);
    return isUndisturbed ? admitted(lane, { ...entry, changed: own?.jobs }) : lane;
  }
  // An environment is not locked, so the run always goes on. If another run deployed meanwhile, record the overlap.
  const since = hasChanged && lane.changedBy !== entry.run ? (lane.partial ?? lane.history[0]) : undefined;
  const overlap = since ? { jobs: [], ...since } : own?.overlapped ? own : undefined;
  const back = admitted(lane, { ...entry, overlap });
  return hasChanged ? change(back, entry.run, []) : back;
}

function changeOf(entry: LaneEntry): Change {
  return { ...visitOf(entry), jobs: entry.changed ?? [] };
}

/** The rollback that the lane keeps after `run` deploys: the run's own, or a pending one. Any other is forgotten. */
function rollbackAfter(lane: Lane, run: string): Lane["rollback"] {
  return lane.rollback?.run === run ? lane.rollback : pendingRollback(lane);
}

function change(lane: Lane, run: string, jobs: string[]): Lane {
  const entry = occupant(lane, run);
  if (entry === undefined || !mayChange(lane, run)) return lane;
  const earlier = entry.changed ?? (lane.partial?.run === run ? lane.partial.jobs : []);
  const rival = occupants(lane).find((other) => other.run !== run && other.changed);
  const changed = [...new Set([...earlier, ...jobs])].slice(0, NAMED_JOBS);
  const changer = { ...entry, changed, overlap: rival ? changeOf(rival) : entry.overlap };
  return {
    ...withOccupants(lane, (other) =>
      other.run === run ? changer : other.changed ? { ...other, overlap: changeOf(changer) } : other,
    ),
    partial: { ...changeOf(changer), overlapped: changer.overlap && true },
    changedBy: run,
    newest: Math.max(lane.newest, entry.revision),
    rollback: rollbackAfter(lane, run),
  };
}

function succeed(lane: Lane, visit: Visit, entry: LaneEntry | undefined): Lane {
  const isRollback = entry?.kind === "rollback" || lane.rollback?.run === visit.run;
  const [live] = lane.history;
  // A "rollback" to a higher revision does not mark the lower, live revision as rolled back.
  const undone = isRollback && live && live.revision >= visit.revision ? live : undefined;
  const earlier = lane.history
    .filter((other) => contentOf(other) !== contentOf(visit))
    .map((other) => (other === undone ? { ...other, rolledBack: true } : other));
  const isOtherAtWork = !entry?.changed && occupants(lane).some((other) => other.changed);
  // An interrupted run has no entry any more, so only `partial` remembers that it overlapped another.
  const overlap = entry ? entry.overlap : lane.partial?.overlapped ? lane.partial : undefined;
  return {
    ...lane,
    history: [visit, ...earlier].slice(0, HISTORY_LENGTH),
    partial: isOtherAtWork ? lane.partial : overlap && { ...overlap, overlapped: true },
    changedBy: isOtherAtWork ? lane.changedBy : visit.run,
    newest: Math.max(lane.newest, visit.revision),
    failed: undefined,
    rollback: rollbackAfter(lane, visit.run),
  };
}

function rollbackTo({ rollback, partial, history }: Lane, request: RollbackRequest, target: Visit): Rollback {
  // After a failed rollback, the deployment to remove is still the one that the failed rollback was to remove.
  const from = rollback && rollback.status !== "succeeded" ? rollback.from : (partial ?? history[0]);
  return { ...request, target: visitOf(target), from: from && visitOf(from), status: "pending" };
}

function undo(lane: Lane, run: string, { request, block }: NonNullable<Departure["undo"]>): Lane {
  // Do not replace a rollback that someone has asked for meanwhile.
  if (lane.partial?.run !== run || lane.rollback !== undefined) return lane;
  const [target] = lane.history;
  return { ...blocked(lane, block), rollback: target && rollbackTo(lane, request, target) };
}

function leave(lane: Lane, departure: Departure): Lane {
  const { run, ending, visit, tolerated, resumes } = departure;
  const own = [...occupants(lane), ...lane.queue].find((entry) => entry.run === run);
  if (resumes !== undefined && (own?.resumes ?? 0) > resumes) return lane;

  let next = without(lane, run);
  const entry = occupant(lane, run);
  if (visit && endCounts(lane, run)) {
    const changed = entry?.changed !== undefined || (lane.failed?.run === run && lane.failed.changed);
    next = ending === "succeeded" ? succeed(next, visit, entry) : { ...next, failed: { ...visit, ending, changed } };
    if (departure.undo) next = undo(next, run, departure.undo);
  }
  if (next.rollback === undefined || !awaitsRollback(next, run)) return next;
  // A rollback has succeeded only if its run is now the live deployment.
  const status = ending === "succeeded" && next.history[0]?.run !== run ? "cancelled" : ending;
  return { ...next, rollback: { ...next.rollback, status, tolerated: tolerated?.slice(0, NAMED_JOBS) } };
}

/** A blocker that is raised again keeps its time. */
function blocked(lane: Lane, blocker: LaneBlocker): Lane {
  const { kind, reason, id } = blocker;
  if (lane.blockers.some((other) => other.kind === kind && other.reason === reason && other.id === id)) return lane;
  return { ...lane, blockers: [...lane.blockers.filter((other) => other.kind !== kind), blocker] };
}

/** Applies an event to a lane. Every change to a lane goes through this function. */
export function reduce(lane: Lane, event: LaneEvent): Lane {
  switch (event.type) {
    case "arrive":
      return arrive(lane, event.entry, event.held);
    case "stepBack": {
      const { holder, queue } = lane;
      const isSameHold = holder?.run === event.run && holder.at === event.since;
      return isSameHold ? { ...lane, holder: undefined, queue: [holder, ...queue] } : lane;
    }
    case "resume":
      return resume(lane, event.entry, event.hasChanged);
    case "change":
      return change(lane, event.run, event.jobs);
    case "leave":
      return leave(lane, event);
    case "reserve": {
      const { request, target, block, seen } = event;
      if (stateOf(lane) !== seen) return lane;
      return {
        ...(block ? blocked(lane, block) : lane),
        rollback: rollbackTo(lane, request, target),
      };
    }
    case "await": {
      const isNewer = !Object.entries(lane.dependants ?? {}).some(
        ([name, run]) => name === event.pipeline && run >= event.run,
      );
      return isNewer ? { ...lane, dependants: { ...lane.dependants, [event.pipeline]: event.run } } : lane;
    }
    case "block":
      return blocked(lane, event.blocker);
    case "lift": {
      const isMeant = ({ kind, since }: LaneBlocker): boolean =>
        kind === event.kind && since === (event.since ?? since);
      return { ...lane, blockers: lane.blockers.filter((blocker) => !isMeant(blocker)) };
    }
  }
}
