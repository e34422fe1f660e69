import { MINUTE } from "../../base/time.js";
import type { Stage } from "../../plan/plan.js";
import type { Control } from "../control.js";
import { getLane, stageLane } from "../lanes/store.js";
import { resultOf } from "../model/job.js";
import type { Run } from "../model/run.js";
import { jobsOfStage } from "../runs/job-store.js";
import { cancellationIn } from "../runs/progress.js";
import { entryAt } from "../runs/runs.js";

export const CLEAN_UP_MINUTES = 5;

async function willRollBack(control: Control, run: Run, number: number, stage: Stage): Promise<boolean> {
  const { haltedBy, name } = entryAt(run.stages, number);
  if (haltedBy === undefined || name === null || !stage.rollbackOnFailure || run.cause.kind === "rollback")
    return false;
  return (await getLane(control, stageLane(run, name))).partial?.run === run.id;
}

/** Whether the clean-up jobs have delayed a cancel or rollback too long, counted from the other jobs' end. */
export async function isCleanUpOverdue(control: Control, run: Run, number: number, stage: Stage): Promise<boolean> {
  const cancellation = cancellationIn(run, number);
  if (cancellation === undefined && !(await willRollBack(control, run, number, stage))) return false;
  let waitingSince = cancellation?.requestedAt ?? entryAt(run.stages, number).startedAt ?? "";
  for (const record of await jobsOfStage(control, run.id, number)) {
    const { status, endedAt } = resultOf(record) ?? {};
    const counts = entryAt(stage.jobs, record.job).when === undefined ? record.startedAt !== undefined : false;
    if (counts && status === undefined) return false;
    const isCause = status === "failed" && entryAt(stage.jobs, record.job).name === run.stages[number]?.haltedBy;
    if ((counts || isCause) && endedAt !== undefined && endedAt > waitingSince) waitingSince = endedAt;
  }
  return control.clock.now() - Date.parse(waitingSince) >= CLEAN_UP_MINUTES * MINUTE;
}
