import { messageOf, UserError } from "../../base/errors.js";
import { isoTime } from "../../base/time.js";
import { alarmsOf, type Stage, type Target } from "../../plan/plan.js";
import type { Control } from "../control.js";
import { applyToLane, getLane, stageLane } from "../lanes/store.js";
import type { Run } from "../model/run.js";
import type { AlarmState } from "../ports.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";

export type AlarmReading = { state: AlarmState | "unreadable"; reason: string; cause?: unknown };

interface StageAlarm {
  lane: string;
  target: Target;
  alarm: Stage["alarm"];
}

/** By lane: the alarms that are shown as firing, and must be read again even if no run comes to their stage. */
const firingAlarms = (control: Control): Table<StageAlarm> => new Table(control, TableKeys.firingAlarms);

async function readOne(control: Control, target: Target, alarm: string): Promise<AlarmReading & { alarm: string }> {
  try {
    if (!control.accounts.enabled) throw new UserError("this process was started without --aws");
    const state = await control.accounts.alarm(target, alarm);
    const reason =
      state === "missing" ? `The alarm ${alarm} does not exist in account ${target.accountId}, ${target.region}` : "";
    return { alarm, state, reason };
  } catch (error) {
    return {
      alarm,
      state: "unreadable",
      reason: `The alarm ${alarm} cannot be read: ${messageOf(error)}`,
      cause: error,
    };
  }
}

function firingText(alarms: string[]): string {
  return alarms.length > 1 ? `The alarms ${alarms.join(", ")} are firing` : `The alarm ${alarms[0]} is firing`;
}

/** Gives the worst of the readings of a stage's alarms. */
async function read(control: Control, watched: StageAlarm): Promise<AlarmReading> {
  const { lane: id, target } = watched;
  const readings = await Promise.all(alarmsOf(watched).map((alarm) => readOne(control, target, alarm)));
  // An alarm that fired counts as firing until it is OK.
  const unsure = readings.filter(({ state }) => state === "INSUFFICIENT_DATA" || state === "unreadable");
  const before =
    unsure.length > 0 ? (await getLane(control, id)).blockers.find(({ kind }) => kind === "alarm") : undefined;
  const hadFired = (alarm: string): boolean => before !== undefined && (before.alarms?.includes(alarm) ?? true);
  const firing = readings.filter((one) => one.state === "ALARM" || (unsure.includes(one) && hadFired(one.alarm)));
  const alarms = firing.map(({ alarm }) => alarm);

  if (unsure.length < readings.length) {
    const isKnown = (known?: StageAlarm) => known && alarmsOf(known).join() === alarmsOf(watched).join();
    if (firing.length > 0) await firingAlarms(control).update(id, (known) => (isKnown(known) ? undefined : watched));
    const blocker = { kind: "alarm" as const, alarms, reason: firingText(alarms), since: isoTime(control.clock.now()) };
    await applyToLane(control, id, firing.length > 0 ? { type: "block", blocker } : { type: "lift", kind: "alarm" });
  }
  if (firing.some(({ state }) => state !== "unreadable")) return { state: "ALARM", reason: firingText(alarms) };
  const first = (wanted: AlarmReading["state"]) => readings.find(({ state }) => state === wanted);
  return first("unreadable") ?? first("missing") ?? { state: "OK", reason: "" };
}

/** Reads the stage's alarms and updates the lane's blocker. Undefined if there is no alarm or the run ignores it. */
export async function readAlarm(control: Control, run: Run, stage: Stage): Promise<AlarmReading | undefined> {
  const { alarm, target, name } = stage;
  if (!run.usesAws || alarm === undefined || target === undefined || name === null) return undefined;
  if (run.cause.kind === "rollback" || run.stages.find((record) => record.name === name)?.ignoresAlarm)
    return undefined;
  return read(control, { lane: stageLane(run, name), target, alarm });
}

/** Takes down the blockers of the alarms that have stopped firing. */
export async function refreshFiringAlarms(control: Control): Promise<void> {
  if (!control.accounts.enabled) return;
  for (const watched of await firingAlarms(control).all()) {
    const { state } = await read(control, watched);
    if (state !== "ALARM" && state !== "unreadable") await firingAlarms(control).delete(watched.lane);
  }
}
