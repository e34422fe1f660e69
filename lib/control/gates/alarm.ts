import { messageOf, UserError } from "../../base/errors.js";
import { isoTime } from "../../base/time.js";
import type { Stage, Target } from "../../plan/plan.js";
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
  alarm: string;
}

/** By lane: the alarms that are shown as firing, and must be read again even if no run comes to their stage. */
const firingAlarms = (control: Control): Table<StageAlarm> => new Table(control, TableKeys.firingAlarms);

async function read(control: Control, watched: StageAlarm): Promise<AlarmReading> {
  const { lane: id, target, alarm } = watched;
  let state: AlarmState;
  try {
    if (!control.accounts.enabled) throw new UserError("this process was started without --aws");
    state = await control.accounts.alarm(target, alarm);
  } catch (error) {
    return { state: "unreadable", reason: `The alarm ${alarm} cannot be read: ${messageOf(error)}`, cause: error };
  }
  const reason =
    state === "missing"
      ? `The alarm ${alarm} does not exist in account ${target.accountId}, ${target.region}`
      : `The alarm ${alarm} is firing`;
  const blocker = { kind: "alarm" as const, reason, since: isoTime(control.clock.now()) };
  if (state === "ALARM")
    await firingAlarms(control).update(id, (known) => (known?.alarm === alarm ? undefined : watched));
  const lane =
    state === "INSUFFICIENT_DATA"
      ? await getLane(control, id)
      : await applyToLane(
          control,
          id,
          state === "ALARM" ? { type: "block", blocker } : { type: "lift", kind: "alarm" },
        );
  // INSUFFICIENT_DATA changes nothing: an alarm that fired counts as firing until it is OK.
  return { state: lane.blockers.some(({ kind }) => kind === "alarm") ? "ALARM" : state, reason };
}

/** Reads the stage's alarm and updates the lane's blocker. Undefined if there is no alarm or the run ignores it. */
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
