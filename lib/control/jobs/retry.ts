import { clip, firstLine } from "../../base/text.js";
import { SECOND } from "../../base/time.js";
import type { CallingPhase, JobRecord, JobResult, RunnerCall } from "../model/job.js";
import { appendLog } from "../runs/logs.js";
import { endJob, type JobInRun, moveJob, stopReason } from "./job.js";

/** A log sequence number that sorts after everything the failed attempt's runner logged. */
const LAST_SEQUENCE = 99_999_999;
const QUOTED_ERROR_LENGTH = 500;

/** Ends a job with the result of its attempt, unless that failed and the step's `retry` allows another. */
export async function endAttempt(
  jobInRun: JobInRun,
  record: JobRecord<CallingPhase>,
  result: JobResult,
  facts: Pick<JobRecord, "steps" | "reported"> = {},
): Promise<boolean> {
  const { control, ref, job } = jobInRun;
  const { number, awaitsAgent, failedAttempts: earlier = 0 } = record.phase.call;
  const { times = 0, delaySeconds = 0 } = job.retry ?? {};
  if (result.status !== "failed" || earlier >= times || stopReason(jobInRun) !== undefined)
    return endJob(jobInRun, record, result, facts);

  const failedAttempts = earlier + 1;
  const notBefore = control.clock.now() + delaySeconds * SECOND;
  const call: RunnerCall = { number: number + 1, phase: "start", notBefore, failedAttempts, awaitsAgent };
  const error = clip(firstLine(result.error ?? "It failed"), QUOTED_ERROR_LENGTH).replace(/\.$/, "");
  const pause = delaySeconds > 0 ? ` in ${delaySeconds} s` : "";
  const delay = `Attempt ${failedAttempts} of ${times + 1}: ${error}. Trying again${pause}.`;
  if (!(await moveJob(jobInRun, record, { ...facts, phase: { kind: "calling", call, delay } }))) return false;
  await appendLog(control, ref, number, LAST_SEQUENCE, Buffer.from(`${delay}\n`));
  return true;
}
