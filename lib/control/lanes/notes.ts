import type { LaneNote, RollbackView } from "../model/views.js";
import { type Change, type Ending, type Lane, type LaneEntry, lineOf, occupants, type Visit } from "./lane.js";

// Every sentence about a stage or an environment, for the command line, the dashboard and Slack alike.

/** What a run that is in the lane is doing, which only the run's own record knows. */
export interface Activity {
  doing: "working" | "awaiting-approval" | "baking" | "cancelling" | "suspended";
  until?: string;
}

const DOING: Record<Activity["doing"], [says: string, tone: LaneNote["tone"]]> = {
  working: ["is under way", "busy"],
  "awaiting-approval": ["awaits approval", "wait"],
  baking: ["is baking", "busy"],
  cancelling: ["is being cancelled", "busy"],
  suspended: ["is suspended until it is resumed, as its process has died", "wait"],
};

const ENDED: Record<Ending, string> = {
  succeeded: "succeeded",
  failed: "failed",
  cancelled: "was cancelled",
  interrupted: "was interrupted",
};

const LISTED_JOBS = 3;

export function labelOf({ title, revision, run }: Visit): string {
  return title ?? (revision > 0 ? `#${revision}` : `run ${run}`);
}

function listed(names: string[]): string {
  const more = names.length - LISTED_JOBS;
  return names.slice(0, LISTED_JOBS).join(", ") + (more > 0 ? ` and ${more} more` : "");
}

export function rollbackStatus({ rollback, holder }: Lane): RollbackView["status"] | undefined {
  if (rollback?.status !== "pending") return rollback?.status;
  return holder?.run === rollback.run ? "running" : "queued";
}

function rollbackNote(lane: Lane, place: string): LaneNote[] {
  const { rollback } = lane;
  const status = rollbackStatus(lane);
  if (rollback === undefined || status === undefined || status === "running") return [];
  const about = { kind: "rollback" as const, run: rollback.run };
  const target = labelOf(rollback.target);
  if (status === "queued") return [{ ...about, tone: "busy", text: `The rollback to ${target} is queued` }];
  const left = rollback.from === undefined ? "" : `, so ${labelOf(rollback.from)} may still be there`;
  if (status !== "succeeded")
    return [{ ...about, tone: "bad", text: `The rollback to ${target} ${ENDED[status]}${left}` }];
  const { tolerated = [] } = rollback;
  const done = `${place} was rolled back to ${target}`;
  if (tolerated.length === 0) return [{ ...about, tone: "quiet", text: done }];
  return [{ ...about, tone: "bad", text: `${done}, but ${listed(tolerated)} failed` }];
}

function occupantNote(entry: LaneEntry, { doing, until }: Activity): LaneNote {
  const [says, tone] = DOING[doing];
  const who = entry.kind === "rollback" ? `The rollback to ${labelOf(entry)}` : labelOf(entry);
  const changes = entry.changed ? `has started ${listed(entry.changed) || "its changes"}` : "has changed nothing yet";
  return { kind: "in-flight", tone, run: entry.run, until, text: `${who} ${says}, and ${changes}` };
}

function partialNote({ failed }: Lane, partial: Change): LaneNote {
  const ending = failed?.run === partial.run ? (failed.ending ?? "failed") : undefined;
  const started = `${listed(partial.jobs) || "its changes"} started`;
  const why = partial.overlapped
    ? "it ran at the same time as another deployment"
    : ending
      ? `it ${ENDED[ending]} after ${started}`
      : started;
  return { kind: "partial", tone: "bad", run: partial.run, text: `${labelOf(partial)} is partly deployed: ${why}` };
}

function waitOf({ held, dependency }: LaneEntry): [says: string, tone: LaneNote["tone"]] {
  if (dependency?.obstacle) return [`is held up: ${dependency.obstacle}`, "bad"];
  if (held === "approval") return DOING["awaiting-approval"];
  return dependency ? [`waits for ${dependency.label}`, "wait"] : ["is queued", "quiet"];
}

/** The notes to show beside a lane's live deployment, the most urgent first. */
export function notesOn(lane: Lane, place: string, activities: Map<string, Activity> = new Map()): LaneNote[] {
  const { partial, failed, rollback, blockers } = lane;
  const inside = occupants(lane);
  const isInside = ({ run }: Visit): boolean => inside.some((entry) => entry.run === run);
  const notes = [
    ...rollbackNote(lane, place),
    ...inside.map((entry) => occupantNote(entry, activities.get(entry.run) ?? { doing: "working" })),
  ];
  if (partial && !isInside(partial)) notes.push(partialNote(lane, partial));
  if (failed && inside.length === 0 && failed.run !== partial?.run && failed.run !== rollback?.run) {
    const traces = failed.changed ? "" : ", and changed nothing";
    const text = `${labelOf(failed)} ${ENDED[failed.ending ?? "failed"]}${traces}`;
    notes.push({ kind: "failed", tone: "bad", run: failed.run, text });
  }
  for (const entry of lineOf(lane).filter(({ kind }) => kind !== "rollback")) {
    const [says, tone] = activities.get(entry.run)?.doing === "suspended" ? DOING.suspended : waitOf(entry);
    notes.push({ kind: "queued", tone, run: entry.run, text: `${labelOf(entry)} ${says}` });
  }
  for (const { reason } of blockers) notes.push({ kind: "blocked", tone: "wait", text: reason });
  return notes;
}
