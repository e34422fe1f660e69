import { messageOf } from "../base/errors.js";
import { dispatch, instanceOf, type StepCall, type StepOrClass } from "./dispatch.js";
import type { LogEntry, LogLevel } from "./logger.js";
import { type RunOutput, StepOutputs } from "./outputs.js";
import { checkResult, type Progress, pollDelaySeconds } from "./results.js";

export interface RunStepOptions {
  /** The answer to a request for approval. Defaults to true. */
  approve?: boolean;
  /** By default `tester`. */
  approverId?: string;
  /** Called in place of each poll delay: the place to move a fake clock or a fake service along. */
  onWait?(milliseconds: number): unknown;
}

export interface StepRun {
  status: "SUCCESS" | "FAILED";
  /** Empty after a failure. */
  outputs: Record<string, unknown>;
  error?: string;
  errorCode?: string;
  /** What the approver was shown, if the step asked. */
  approvalRequest?: { context?: string };
  /** The state that each poll received. */
  states: Record<string, unknown>[];
  /** The delay that each `pollAgain` caused, in milliseconds. */
  delays: number[];
  logs: Pick<LogEntry, "level" | "message" | "data">[];
}

type Trace = Pick<StepRun, "approvalRequest" | "states" | "delays" | "logs">;

const POLLING_LIMIT_MS = 24 * 60 * 60 * 1000;

function copyOf<T>(data: T): T {
  return JSON.parse(JSON.stringify(data));
}

async function live(step: StepOrClass, params: object, options: RunStepOptions, trace: Trace): Promise<RunOutput> {
  const record = (level: LogLevel) => (message: string, data?: Record<string, unknown>) => {
    trace.logs.push(data === undefined ? { level, message } : { level, message, data });
  };
  const logger = { info: record("info"), error: record("error") };
  const call: StepCall = { params: { ...params } };
  let progress: Progress = "new";
  let waited = 0;

  while (waited <= POLLING_LIMIT_MS) {
    const result = await dispatch(instanceOf(step), copyOf(call), logger);
    let output: ReturnType<typeof checkResult>;
    try {
      output = checkResult(result, progress);
    } catch (error) {
      return StepOutputs.failed(messageOf(error));
    }
    if (output.status === "SUCCESS" || output.status === "FAILED") return output;

    if (output.status === "APPROVAL_REQUIRED") {
      trace.approvalRequest = output.approvalRequest;
      if (options.approve === false) return StepOutputs.failed("The approval was rejected");
      call.approvalContext = { approved: true, approverId: options.approverId ?? "tester" };
      progress = "approved";
      continue;
    }

    if (output.status === "POLL_AGAIN") {
      const delay = pollDelaySeconds(output.retryAfterMs) * 1000;
      trace.delays.push(delay);
      waited += delay;
      await options.onWait?.(delay);
    }
    trace.states.push(output.pollingState);
    call.pollingState = output.pollingState;
    progress = "polling";
  }
  return StepOutputs.failed("The step timed out after 24 hours of polling");
}

/**
 * Takes a step through its whole life in this process, by the rules of a real run and with no waiting.
 * Given a class, it makes a new instance for each call, as a real run may.
 */
export async function runStep(step: StepOrClass, params: object = {}, options: RunStepOptions = {}): Promise<StepRun> {
  const trace: Trace = { states: [], delays: [], logs: [] };
  const end = await live(step, params, options, trace);
  if (end.status === "SUCCESS") return { status: end.status, outputs: end.data ?? {}, ...trace };
  return { ...end, outputs: {}, ...trace };
}
