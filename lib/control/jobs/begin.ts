import { UserError } from "../../base/errors.js";
import { mapValues } from "../../base/json.js";
import { isoTime, MINUTE } from "../../base/time.js";
import { traitsOf } from "../../plan/catalog.js";
import { literal } from "../../plan/value.js";
import { recordChange } from "../lanes/occupancy.js";
import { type JobRecord, type JobResult, resultOf, statusOf } from "../model/job.js";
import { jobsOfStage, readJob } from "../runs/job-store.js";
import { changesStage } from "../runs/job-traits.js";
import { cancellationIn } from "../runs/progress.js";
import { entryAt } from "../runs/runs.js";
import { reuseBuild } from "./builds.js";
import { endJob, haltStage, type JobInRun, moveJob, stopReason } from "./job.js";
import { filledParams } from "./outputs.js";
import { requestApproval } from "./waiting.js";

async function blockedByPrerequisite({ control, ref, stage, job }: JobInRun): Promise<JobResult | undefined> {
  const records = await Promise.all(job.after.map((number) => readJob(control, { ...ref, job: number })));
  let skipped: JobResult | undefined;
  for (const [index, record] of records.entries()) {
    const needed = entryAt(stage.jobs, entryAt(job.after, index));
    const status = record ? statusOf(record) : "queued";
    const error = `Dependency blocked: ${needed.key} ${status === "failed" ? "failed" : `was ${status}`}`;
    if (status === "succeeded" || (status === "failed" && needed.allowFailure)) continue;
    if (status === "cancelled" && stage.onFailure === "isolate") return { status, error };
    if (job.runsAfterFailure && (status === "failed" || status === "skipped")) continue;
    // A prerequisite can be both skipped by choice and blocked by a failure. Report the failure.
    const cause = needed.skip !== undefined && resultOf(record)?.blocked ? resultOf(record)?.error : undefined;
    if (status !== "skipped" || resultOf(record)?.blocked)
      skipped = { status: "skipped", error: cause ?? error, blocked: true };
    else if (stage.onFailure === "isolate") skipped ??= { status: "skipped", error };
  }
  return skipped;
}

/** Skips an `on_failure` job if nothing failed. Other clean-up jobs start however their prerequisites ended. */
async function needlessCleanUp(jobInRun: JobInRun): Promise<JobResult | undefined> {
  const { control, ref, run, stage, job } = jobInRun;
  const failed = (await jobsOfStage(control, run.id, ref.stage))
    .filter((record) => statusOf(record) === "failed")
    .map((record) => entryAt(stage.jobs, record.job))
    .find(({ allowFailure }) => !allowFailure);
  // Halt here too: the failed job's handler may be slow, and the jobs after the clean-up must not start.
  if (failed) await haltStage(jobInRun, failed.name);
  if (failed || job.when === "always" || cancellationIn(run, ref.stage)?.alarmStage === ref.stage) return undefined;
  return { status: "skipped", error: "It runs only after a failure" };
}

async function start(jobInRun: JobInRun, record: JobRecord): Promise<void> {
  const { control, job } = jobInRun;
  const now = control.clock.now();
  const instant = { startedAt: isoTime(now) };
  const { work } = job;

  if (job.mock) {
    if (
      changesStage(control, job) !== "never" &&
      !(await recordChange(control, jobInRun.run, jobInRun.ref.stage, [job.name]))
    ) {
      await endJob(jobInRun, record, { status: "cancelled", error: "The stage is no longer this run's" });
      return;
    }
    await endJob(
      jobInRun,
      record,
      { status: "succeeded", mocked: true, outputs: mapValues(job.mock, literal) },
      instant,
    );
    return;
  }
  if (work.kind === "step") {
    if (work.produces && (await reuseBuild(control, work.produces))) {
      await endJob(jobInRun, record, { status: "succeeded", reused: true }, instant);
      return;
    }
    // Filling in the params here finds a missing output before any compute is paid for.
    const params = await filledParams(jobInRun, work);
    const { waitsFor, approvalKind: kind = "step" } = traitsOf(control.steps, job);
    if (waitsFor) {
      const { detail, minutes, quorum } = waitsFor(params);
      const rules = quorum && [{ ...quorum, notAuthor: false }];
      const endsAt = minutes === undefined ? undefined : now + minutes * MINUTE;
      await moveJob(jobInRun, record, requestApproval(jobInRun, record, { kind, detail, endsAt, rules }));
      return;
    }
  }
  await moveJob(jobInRun, record, { phase: { kind: "calling", call: { number: 0, phase: "start", notBefore: now } } });
}

/** Decides what becomes of a job that the machine has just reached. */
export async function beginJob(jobInRun: JobInRun, record: JobRecord): Promise<void> {
  const stop = stopReason(jobInRun);
  const refusal =
    (await (jobInRun.job.when ? needlessCleanUp(jobInRun) : blockedByPrerequisite(jobInRun))) ??
    (jobInRun.job.skip === undefined ? undefined : { status: "skipped" as const, error: jobInRun.job.skip }) ??
    (stop === undefined ? undefined : { status: "skipped" as const, error: stop, blocked: true });
  if (refusal) {
    await endJob(jobInRun, record, refusal);
    return;
  }
  try {
    await start(jobInRun, record);
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    await endJob(jobInRun, record, { status: "failed", error: error.message });
  }
}
