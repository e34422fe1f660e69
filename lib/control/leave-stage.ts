import { Invalid, NotFound } from "../base/errors.js";
import { isoTime } from "../base/time.js";
import type { Verdict } from "../machine/protocol.js";
import { advanceNeighbours } from "./advance.js";
import { auditRun } from "./audit.js";
import type { Control } from "./control.js";
import { readAlarm } from "./gates/alarm.js";
import { changeLane, getLane, stageLane, waitersOf, withOutcome } from "./gates/lanes.js";
import { jobsOfStage } from "./job-store.js";
import { forceJobEnd } from "./jobs/advance.js";
import { runIdFor } from "./launch.js";
import { SYSTEM } from "./model/event.js";
import { inPhase, isOpen } from "./model/job.js";
import type { Run, StageRecord } from "./model/run.js";
import { hasEnded } from "./model/views.js";
import { blockAfterRollback, blockForRollback, launchRollback } from "./rollback.js";
import { entryAt, getRun, loadPlan, runLabel, updateRun, withStage } from "./runs.js";

type Outcome = Pick<StageRecord, "status" | "error" | "rollback">;

function stoppedByAlarm({ cancellation }: Run, number: number): Outcome | undefined {
  if (cancellation?.alarmStage !== number) return undefined;
  return { status: "cancelled", error: cancellation.reason, rollback: cancellation.reason };
}

async function judge(control: Control, run: Run, number: number, willRetry: boolean): Promise<Outcome> {
  const stage = entryAt((await loadPlan(control, run)).stages, number);
  const { cancellation } = run;
  // Jobs are still open only where the stage's execution was cut short.
  for (const { job } of (await jobsOfStage(control, run.id, number)).filter(isOpen)) {
    const error = cancellation?.reason ?? "The stage's execution ended before this job did";
    await forceJobEnd(
      control,
      { run: run.id, stage: number, job },
      { status: cancellation ? "cancelled" : "failed", error },
    );
  }

  const records = (await jobsOfStage(control, run.id, number)).flatMap((record) =>
    record.machine.reached && inPhase(record, "ended") ? { ...record.phase.result, job: record.job } : [],
  );
  const failure = records
    .filter(({ status, job }) => status === "failed" && !entryAt(stage.jobs, job).allowFailure)
    .toSorted((a, b) => (a.endedAt ?? "").localeCompare(b.endedAt ?? ""))[0];
  const cutShort = records.length < stage.jobs.length || records.some(({ status }) => status === "cancelled");
  const whole = !failure && !cutShort && !(stage.onFailure === "halt" && records.some(({ blocked }) => blocked));

  if (cancellation && (!whole || records.some(({ blocked }) => blocked)))
    return { status: "cancelled", error: cancellation.reason };

  const alarm = await readAlarm(control, run, stage);
  if (alarm?.state === "ALARM") return { status: "cancelled", error: alarm.reason, rollback: alarm.reason };
  // An alarm that cannot be read may well be firing, so nothing is promoted past it.
  if (whole && alarm?.state === "unreadable" && willRetry) throw new Error(alarm.reason, { cause: alarm.cause });
  if (whole && (alarm?.state === "unreadable" || alarm?.state === "missing"))
    return { status: "failed", error: alarm.reason };
  if (whole) return { status: "succeeded" };
  const error = failure
    ? `${entryAt(stage.jobs, failure.job).name} failed: ${failure.error}`
    : "The stage's execution ended before all its jobs had run";
  return {
    status: "failed",
    error,
    rollback: run.cause.kind !== "rollback" && stage.rollbackOnFailure ? `${runLabel(run)} failed` : undefined,
  };
}

async function rollBack(control: Control, run: Run, stage: string, reason: string): Promise<void> {
  const live = await blockForRollback(control, run, stage, reason);
  if (live === undefined) return;
  const id = await runIdFor(control, `rollback/${run.id}/${stage}`);
  try {
    await launchRollback(control, {
      id,
      target: await getRun(control, live.run),
      stage,
      cause: { actor: SYSTEM, reason },
    });
  } catch (error) {
    // Trying again would not help, and would keep the stage locked.
    if (!(error instanceof Invalid || error instanceof NotFound)) throw error;
    await blockAfterRollback(
      control,
      run,
      stage,
      `${stage} could not be rolled back (${reason}): ${error.message.replace(/\.$/, "")}`,
    );
  }
}

async function freeLane(control: Control, run: Run, name: string, record: StageRecord): Promise<string[]> {
  const id = stageLane(run, name);
  // The blocks go up before the lock is freed, so that no queued revision slips in.
  if (record.rollback && (await getLane(control, id)).last === run.id)
    await rollBack(control, run, name, record.rollback);
  return waitersOf(await changeLane(control, id, (lane) => withOutcome(lane, run, record)));
}

/** Judges a stage that has run, rolls it back if it asks for that, and frees it. `willRetry`: if this throws. */
export async function leaveStage(
  control: Control,
  id: string,
  number: number,
  { willRetry = false } = {},
): Promise<Verdict> {
  let run = await getRun(control, id);
  if (!hasEnded(entryAt(run.stages, number).status)) {
    const outcome = await judge(control, run, number, willRetry);
    const endedAt = isoTime(control.clock.now());
    await updateRun(control, id, (current) => {
      if (hasEnded(entryAt(current.stages, number).status)) return undefined;
      const ended = { ...(stoppedByAlarm(current, number) ?? outcome), endedAt };
      return { status: "running", waiting: undefined, stages: withStage(current, number, ended) };
    });
    run = await getRun(control, id);
  }

  const record = entryAt(run.stages, number);
  const { name, status } = record;
  if (name !== null && !record.left) {
    const type = status === "succeeded" ? "stage_succeeded" : status === "failed" ? "stage_failed" : "stage_cancelled";
    const summary = `${runLabel(run)} ${status === "cancelled" ? "was cancelled" : status} in ${name}`;
    await auditRun(control, run, {
      type,
      actor: SYSTEM,
      at: record.endedAt,
      stage: name,
      summary,
      reason: record.error,
    });
    const waiters = await freeLane(control, run, name, record);
    await updateRun(control, id, (current) => ({ stages: withStage(current, number, { left: true }) }));
    await advanceNeighbours(control, waiters);
  }
  return { next: status === "succeeded" ? "run" : "stop" };
}
