import { isoTime } from "../../base/time.js";
import type { GateAnswer } from "../../machine/protocol.js";
import type { Stage } from "../../plan/plan.js";
import type { Control } from "../control.js";
import { auditRun } from "../events/audit.js";
import { confirmKeptResults } from "../lanes/kept-results.js";
import {
  blockerOf,
  type Lane,
  type LaneEntry,
  nextIn,
  overtakerOf,
  pendingRollback,
  rollbackAheadOf,
  stateOf,
  waitersOf,
} from "../lanes/lane.js";
import { dropLeftover, isLeftover, makeWayFor } from "../lanes/occupancy.js";
import { applyToLane, entryFor, getLane, stageLane } from "../lanes/store.js";
import { SYSTEM } from "../model/event.js";
import type { Run, StageRecord } from "../model/run.js";
import { hasEnded, type Waiting } from "../model/views.js";
import { announceOutdated } from "../pipelines/approval-warnings.js";
import { mayStart, progressOf } from "../runs/progress.js";
import {
  entryAt,
  flagStageCancellation,
  getRun,
  holdAtGate,
  noteSuperseded,
  runLabel,
  updateRun,
  withStage,
} from "../runs/runs.js";
import { ensureTimer } from "../runs/timers.js";
import { type AlarmReading, readAlarm } from "./alarm.js";
import { dependencyHold } from "./dependencies.js";
import { checkPolicy } from "./policy-gate.js";
import { nextOpening, windowReason } from "./window.js";

const GATE_TIMER = "gate";

/** Without `next`, the run goes on waiting. `affected` lists other runs that may now be able to move. */
export interface GateOutcome {
  next?: GateAnswer["next"];
  affected?: string[];
}

type Hold = Omit<Waiting, "since">;

function holdsBack(alarm: AlarmReading | undefined): boolean {
  return alarm?.state === "ALARM" || alarm?.state === "unreadable";
}

/** For a run that its lane has turned away: records that a newer revision, or another rollback, has overtaken it. */
async function supersede(control: Control, run: Run, number: number, lane: Lane, entry: LaneEntry): Promise<void> {
  const newer = entry.kind === "rollback" ? undefined : overtakerOf(lane, entry);
  const reason = newer
    ? `Superseded by revision ${newer.revision}`
    : "Another rollback or deployment has taken this rollback's place";
  const stillWaits = ({ stages }: Run): boolean => stages[number]?.startedAt === undefined;
  if (newer?.run && stillWaits(await getRun(control, run.id))) await noteSuperseded(control, newer.run, run);
  await flagStageCancellation(control, run.id, number, { outcome: "superseded", actor: SYSTEM, reason }, stillWaits);
}

async function startStage(
  control: Control,
  run: Run,
  number: number,
  found: Partial<StageRecord> = {},
): Promise<GateOutcome> {
  const now = isoTime(control.clock.now());
  const started = await updateRun(control, run.id, (current) => {
    const { startedAt } = entryAt(current.stages, number);
    if (startedAt) return {};
    if (!mayStart(current, number)) return undefined;
    return progressOf(withStage(current, number, { ...found, status: "running", waiting: undefined, startedAt: now }));
  });
  if (started === undefined) return { next: "stop" };
  const { name, startedAt, warning } = entryAt(started.stages, number);
  if (name !== null) {
    const summary = `${runLabel(run)} entered ${name}`;
    await auditRun(control, run, {
      type: "stage_started",
      actor: SYSTEM,
      at: startedAt,
      stage: name,
      summary,
      reason: warning,
    });
  }
  return { next: "run" };
}

/** A rollback that version 0.1.0 launched has not reserved its stage, so it does that when it arrives. */
async function reserveLate(control: Control, { id, cause, createdAt, revision }: Run, laneId: string): Promise<void> {
  const lane = await getLane(control, laneId);
  const target = lane.history.find((visit) => visit.revision === revision);
  if (target === undefined || lane.rollback?.run === id || pendingRollback(lane)) return;
  const request = { run: id, actor: cause.actor, reason: cause.reason, at: createdAt };
  await applyToLane(control, laneId, { type: "reserve", request, target, seen: stateOf(lane) });
}

function queueReason(lane: Lane, run: Run, stage: string): { reason: string; ahead?: string } {
  const rollback = rollbackAheadOf(lane, run.id);
  if (rollback) {
    const reason = `Queued for ${stage} behind the rollback to revision ${rollback.target.revision} (run ${rollback.run})`;
    return { reason, ahead: rollback.run };
  }
  const ahead = [lane.holder, nextIn(lane)].find((entry) => entry && entry.run !== run.id);
  const behind = ahead ? ` behind revision ${ahead.revision} (run ${ahead.run})` : "";
  return { reason: `Queued for ${stage}${behind}`, ahead: ahead?.run };
}

export async function tryStageGate(control: Control, run: Run, number: number, stage: Stage): Promise<GateOutcome> {
  const record = entryAt(run.stages, number);
  if (record.startedAt) return startStage(control, run, number);
  if (!mayStart(run, number) && (run.cancellation || !hasEnded(record.status))) return { next: "stop" };
  if (record.status === "skipped" || record.status === "succeeded") return { next: "skip" };
  if (stage.name === null) return startStage(control, run, number);

  const policy = await checkPolicy(control, run, number);
  if (policy === "refused") return { next: "stop" };
  const entry = { ...entryFor(control, run, number), held: policy?.by };
  const { urgent } = entry;
  const { window } = stage;
  const opening = window && !urgent && !run.skipWaits ? nextOpening(window, control.clock.now()) : undefined;
  const alarm = await readAlarm(control, run, stage);
  const unmet = urgent ? undefined : await dependencyHold(control, run, stage.name, stage.dependsOn);
  const closed =
    window && opening !== undefined ? { reason: windowReason(window, opening), until: isoTime(opening) } : undefined;
  const hold: Hold | undefined = alarm && holdsBack(alarm) ? { reason: alarm.reason } : (unmet ?? closed);

  const id = stageLane(run, stage.name);
  if (entry.kind === "rollback" && run.rollback === undefined) await reserveLate(control, run, id);
  const lane = await applyToLane(control, id, {
    type: "arrive",
    entry: { ...entry, dependency: unmet?.dependency },
    held: !urgent && hold !== undefined,
  });
  const affected = lane.queue.flatMap((other) => (!other.urgent && other.revision < entry.revision ? other.run : []));
  if (lane.holder?.run === run.id) {
    await confirmKeptResults(control, run, number, stage, lane);
    const started = await startStage(control, run, number, {
      found: lane.history[0] ?? null,
      ignoresAlarm: (urgent && holdsBack(alarm)) || undefined,
      warning: alarm?.state === "missing" ? `${alarm.reason}. The stage fails unless it creates it.` : undefined,
    });
    return { ...started, affected };
  }
  if (!waitersOf(lane).includes(run.id)) {
    // An ended run must not supersede this one, though a late write may have put it back in the queue.
    const newer = overtakerOf(lane, entry)?.run;
    if (newer && waitersOf(lane).includes(newer) && (await isLeftover(control, lane, newer))) {
      await dropLeftover(control, lane, newer);
      return tryStageGate(control, run, number, stage);
    }
    await supersede(control, run, number, lane, entry);
    return { next: "stop", affected: waitersOf(lane) };
  }

  const { holder } = lane;
  const rollback = entry.kind === "rollback" ? pendingRollback(lane) : undefined;
  if (holder && rollback && (await makeWayFor(control, rollback, holder.run, stage.name))) affected.push(holder.run);
  if (holder && record.waiting === undefined) await announceOutdated(control, lane, run);
  const blocker = policy ?? blockerOf(lane, entry) ?? (urgent ? undefined : hold);
  const { reason, ahead } = queueReason(lane, run, stage.name);
  if (blocker) await holdAtGate(control, run, "waiting", { reason: blocker.reason, until: blocker.until }, number);
  else await holdAtGate(control, run, "queued", { reason }, number);
  if (opening !== undefined) await ensureTimer(control, run, GATE_TIMER, opening);
  return { affected: [...affected, ...(await dropLeftover(control, lane, ahead))] };
}
