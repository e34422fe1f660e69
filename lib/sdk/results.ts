import * as z from "zod";
import { type StepOutput, StepOutputs } from "./outputs.js";

// The rules for a step's results. The runner and `slipway/sdk/testing` share them, so that the two agree.

const MAX_BYTES = 64 * 1024;

const map = z.record(z.string(), z.unknown());
const text = z.string().nullish();

const ResultSchema = z.discriminatedUnion("status", [
  z.object({ status: z.literal("SUCCESS"), data: map.nullish() }),
  z.object({ status: z.literal("FAILED"), error: z.string(), errorCode: text }),
  z.object({
    status: z.literal("APPROVAL_REQUIRED"),
    approvalRequest: z.object({ context: text, message: text }).nullish(),
  }),
  z.object({ status: z.literal("TRIGGERED"), pollingState: map }),
  z.object({ status: z.literal("POLL_AGAIN"), pollingState: map, retryAfterMs: z.number().nullish() }),
]);

const IssuesSchema = z.array(z.object({ path: z.array(z.unknown()), message: z.string() }));

/** How far the step had come before the call. */
export type Progress = "new" | "approved" | "polling";

export function describeIssues(issues: readonly { path: readonly unknown[]; message: string }[]): string {
  return issues.map(({ path, message }) => (path.length > 0 ? `${path.join(".")}: ${message}` : message)).join("; ");
}

/** The SDK sends Zod's issues as JSON text, which is hard to read. */
function readableParamsError(error: string): string {
  try {
    return `Invalid params: ${describeIssues(IssuesSchema.parse(JSON.parse(error.slice(error.indexOf("[")))))}`;
  } catch {
    return error;
  }
}

function withinLimit<T>(what: string, data: T): T {
  const bytes = Buffer.byteLength(JSON.stringify(data));
  if (bytes <= MAX_BYTES) return data;
  throw new Error(`The step returned too large ${what}: ${bytes} bytes, and the limit is 64 KiB`);
}

/** Checks a result's shape, its size and that it may come at this point. Throws if not. */
export function checkResult(result: unknown, progress: Progress): StepOutput {
  const parsed = ResultSchema.safeParse(result);
  if (!parsed.success) throw new Error(`The step's result has the wrong shape: ${describeIssues(parsed.error.issues)}`);
  const output = parsed.data;

  switch (output.status) {
    case "SUCCESS":
      return StepOutputs.success(withinLimit("a set of outputs", output.data ?? {}));
    case "FAILED":
      return output.errorCode === "INVALID_PARAMS" || output.errorCode === "VALIDATION_ERROR"
        ? StepOutputs.failed(readableParamsError(output.error), "INVALID_PARAMS")
        : StepOutputs.failed(output.error, output.errorCode ?? undefined);
    case "APPROVAL_REQUIRED": {
      if (progress !== "new") {
        const when = progress === "approved" ? "after it had been approved" : "in answer to a poll";
        throw new Error(`The step returned APPROVAL_REQUIRED ${when}`);
      }
      const context = output.approvalRequest?.context ?? output.approvalRequest?.message ?? undefined;
      return StepOutputs.approvalRequired(withinLimit("an approval request", { context }));
    }
    case "TRIGGERED":
      if (progress === "polling") throw new Error("The step returned TRIGGERED in answer to a poll");
      return StepOutputs.triggered(withinLimit("a polling state", output.pollingState));
    case "POLL_AGAIN":
      if (progress !== "polling") throw new Error("The step returned POLL_AGAIN before any TRIGGERED");
      return StepOutputs.pollAgain(
        withinLimit("a polling state", output.pollingState),
        output.retryAfterMs ?? undefined,
      );
  }
}

/** Delays are whole seconds, because a Wait state's are. */
export function pollDelaySeconds(retryAfterMs = 5000): number {
  return Math.max(1, Math.ceil(retryAfterMs / 1000));
}
