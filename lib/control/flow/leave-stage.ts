import { isoTime } from "../../base/time.js";
import type { GateAnswer } from "../../machine/protocol.js";
import type { Control } from "../control.js";
import { auditRun } from "../events/audit.js";
import { readAlarm } from "../gates/alarm.js";
import { forceJobEnd } from "../jobs/advance.js";
import { dependantsOf, endCounts, waitersOf } from "../lanes/lane.js";
import { adoptEarlierRun } from "../lanes/occupancy.js";
import { getLane, laneOfStage, stageLane } from "../lanes/store.js";
import { SYSTEM } from "../model/event.js";
import { inPhase, isOpen } from "../model/job.js";
import type { Run, StageRecord } from "../model/run.js";
import { hasEnded } from "../model/views.js";
import { jobsOfStage } from "../runs/job-store.js";
import { cancellationIn, progressOf } from "../runs/progress.js";
import { entryAt, getRun, loadPlan, runLabel, updateRun, withStage } from "../runs/runs.js";
import { advanceNeighbours } from "./advance.js";
import { launchAutomaticRollback, leaveLaneOfStage } from "./stage-rollback.js";

type Outcome = Pick<StageRecord, "status" | "error" | "rollback" | "tolerated">;

function stoppedByAlarm(run: Run, number: number): Outcome | undefined {
  const cancellation = cancellationIn(run, number);
  if (cancellation?.alarmStage !== number) return undefined;
  return { status: "cancelled", error: cancellation.reason, rollback: cancellation.reason };
}

async function judge(control: Control, run: Run, number: number, willRetry: boolean): Promise<Outcome> {
  const stage = entryAt((await loadPlan(control, run)).stages, number);
  const cancellation = cancellationIn(run, number);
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

  // A cancelled run that no longer holds its stage's lane has not succeeded there, even if all its jobs have.
  const lane = cancellation && stage.name !== null ? await getLane(control, stageLane(run, stage.name)) : undefined;
  if (cancellation && (!whole || (lane && !endCounts(lane, run.id)) || records.some(({ blocked }) => blocked)))
    return { status: "cancelled", error: cancellation.reason };

  const alarm = await readAlarm(control, run, stage);
  if (alarm?.state === "ALARM") return { status: "cancelled", error: alarm.reason, rollback: alarm.reason };
  // An alarm that cannot be read may well be firing, so nothing is promoted past it.
  if (whole && alarm?.state === "unreadable" && willRetry) throw new Error(alarm.reason, { cause: alarm.cause });
  if (whole && (alarm?.state === "unreadable" || alarm?.state === "missing"))
    return { status: "failed", error: alarm.reason };
  const tolerated = records.flatMap(({ status, job }) => (status === "failed" ? entryAt(stage.jobs, job).name : []));
  if (whole) return { status: "succeeded", tolerated: run.cause.kind === "rollback" ? tolerated : undefined };
  const error = failure
    ? `${entryAt(stage.jobs, failure.job).name} failed: ${failure.error}`
    : "The stage's execution ended before all its jobs had run";
  return {
    status: "failed",
    error,
    rollback: run.cause.kind !== "rollback" && stage.rollbackOnFailure ? `${runLabel(run)} failed` : undefined,
  };
}

async function auditEnd(control: Control, run: Run, { name, status, endedAt, error }: StageRecord): Promise<void> {
  if (name === null) return;
  const type = status === "succeeded" ? "stage_succeeded" : status === "failed" ? "stage_failed" : "stage_cancelled";
  const who = run.cause.kind === "rollback" ? `The rollback to ${runLabel(run)}` : runLabel(run);
  const summary = `${who} ${status === "cancelled" ? "was cancelled" : status} in ${name}`;
  await auditRun(control, run, { type, actor: SYSTEM, at: endedAt, stage: name, summary, reason: error });
}

/** Decides a stage's outcome, starts any rollback and frees the stage. `willRetry`: the caller retries on a throw. */
export async function leaveStage(
  control: Control,
  id: string,
  number: number,
  { willRetry = false } = {},
): Promise<GateAnswer> {
  let run = await getRun(control, id);
  if (!hasEnded(entryAt(run.stages, number).status)) {
    const outcome = await judge(control, run, number, willRetry);
    const endedAt = isoTime(control.clock.now());
    await updateRun(control, id, (current) => {
      if (hasEnded(entryAt(current.stages, number).status)) return undefined;
      const ended = { ...(stoppedByAlarm(current, number) ?? outcome), waiting: undefined, endedAt };
      return progressOf(withStage(current, number, ended));
    });
    run = await getRun(control, id);
  }

  const record = entryAt(run.stages, number);
  const laneId = laneOfStage(run, number);
  if (laneId !== undefined && !record.left) {
    await adoptEarlierRun(control, run, number, laneId);
    const lane = await leaveLaneOfStage(control, run, number, laneId);
    await auditEnd(control, run, record);
    await launchAutomaticRollback(control, run, number, lane);
    await updateRun(control, id, (current) => ({ stages: withStage(current, number, { left: true }) }));
    // After a failure in a wave, the run's other gates close.
    const itself = record.wave !== undefined && record.status !== "succeeded" ? [id] : [];
    await advanceNeighbours(control, [...waitersOf(lane), ...dependantsOf(lane), ...itself]);
  }
  return { next: record.status === "succeeded" ? "run" : "stop" };
}
