import { UserError } from "../../base/errors.js";
import { SECOND } from "../../base/time.js";
import { traitsOf } from "../../plan/catalog.js";
import type { Value } from "../../plan/value.js";
import { type CallResult, MAX_RESULT_BYTES } from "../../step-kit/protocol.js";
import type { CallingPhase, JobRecord } from "../model/job.js";
import { BlobKeys } from "../store/keys.js";
import { secretsOf } from "./assignment.js";
import { abortReason, endJob, type JobInRun, moveJob } from "./job.js";
import { checkReported, sealValue } from "./outputs.js";
import { endAttempt } from "./retry.js";
import { requestApproval } from "./waiting.js";

/** Twice the runner's limit on the raw data, to allow for the `Value` wrapping, and still small enough for a record. */
const MAX_REPORTED_BYTES = 2 * MAX_RESULT_BYTES;

async function checkValues(jobInRun: JobInRun, what: string, values: Value[]): Promise<void> {
  if (Buffer.byteLength(JSON.stringify(values)) > MAX_REPORTED_BYTES) {
    throw new UserError(`The job's ${what} must fit in ${MAX_RESULT_BYTES / 1024} KiB`);
  }
  if (values.length > 0) checkReported(values, await secretsOf(jobInRun));
}

async function apply(jobInRun: JobInRun, record: JobRecord<CallingPhase>, result: CallResult): Promise<boolean> {
  const { control, run, job } = jobInRun;
  const { call: done, runner, ending } = record.phase;
  const reported = runner?.ticket;
  if (ending) return endAttempt(jobInRun, record, ending, { reported });

  if (result.status === "approval" || result.status === "polling") {
    await checkValues(jobInRun, "state", result.state ? [result.state] : []);
    const now = control.clock.now();
    const state = result.state && (await control.secrets.seal(JSON.stringify(result.state)));
    const call = { ...done, number: done.number + 1, phase: "poll" as const, notBefore: now, state };
    if (result.status === "approval") {
      const kind = traitsOf(control.steps, job).approvalKind ?? "step";
      return moveJob(jobInRun, record, {
        reported,
        ...requestApproval(jobInRun, record, { kind, detail: result.context }, call),
      });
    }
    const delayed = run.skipWaits ? now : now + result.delaySeconds * SECOND;
    const notBefore = Math.min(delayed, call.deadline ?? delayed);
    return moveJob(jobInRun, record, { reported, phase: { kind: "calling", call: { ...call, notBefore } } });
  }

  await checkValues(jobInRun, "outputs", Object.values(result.outputs ?? {}));
  if (result.artifact && !result.artifact.blob.startsWith(BlobKeys.filesOfJob(jobInRun.ref))) {
    throw new UserError("The runner reported an artifact that is not the job's own");
  }
  const outputs: [string, Value][] = [];
  for (const [name, value] of Object.entries(result.outputs ?? {}))
    outputs.push([name, await sealValue(control.secrets, value)]);
  // A runner that stops without being cancelled, as on an eviction, has failed its job.
  const stop = result.status === "cancelled" ? abortReason(jobInRun) : undefined;
  const status = result.status === "cancelled" && stop === undefined ? "failed" : result.status;
  const products = { outputs: Object.fromEntries(outputs), artifact: result.artifact };
  return endAttempt(
    jobInRun,
    record,
    { status, error: stop ?? result.error, ...products },
    { reported, steps: result.steps },
  );
}

/** Stores the result of the job's current call. Returns false if the job has changed since `record` was read. */
export async function recordResult(
  jobInRun: JobInRun,
  record: JobRecord<CallingPhase>,
  result: CallResult,
): Promise<boolean> {
  try {
    return await apply(jobInRun, record, result);
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    return endJob(
      jobInRun,
      record,
      { status: "failed", error: error.message },
      { reported: record.phase.runner?.ticket },
    );
  }
}
