import { messageOf } from "../base/errors.js";
import type { StepLogger } from "./logger.js";
import { type StepOutput, StepOutputs } from "./outputs.js";
import type { ApprovalContext, BaseStep, PollingStep, SimpleStep } from "./steps.js";

/** A step, or a class that makes one with no arguments. */
export type StepOrClass = BaseStep | (new () => BaseStep);

export interface StepCall {
  params: Record<string, unknown>;
  approvalContext?: ApprovalContext;
  pollingState?: Record<string, unknown>;
}

export function instanceOf(step: StepOrClass): BaseStep {
  return typeof step === "function" ? new step() : step;
}

async function runSimple(step: SimpleStep, params: unknown, approval?: ApprovalContext): Promise<StepOutput> {
  const output = await step.execute(params, approval);
  if (output?.status === "success") return { ...output, status: "SUCCESS" };
  return output?.status === "failed" ? { ...output, status: "FAILED" } : output;
}

/** Picks the step's method from the call's fields, because a call does not name its phase. */
function route(step: BaseStep, params: unknown, { approvalContext, pollingState }: StepCall): Promise<StepOutput> {
  const { stepKind, requiresApproval } = step.getData();
  if (stepKind === "polling" && pollingState) return (step as PollingStep).executePoll(params, pollingState);
  if (requiresApproval && !approvalContext) return step.prepare(params);
  const approval = requiresApproval ? approvalContext : undefined;
  if (stepKind === "polling") return (step as PollingStep).executeTrigger(params, approval);
  return runSimple(step as SimpleStep, params, approval);
}

/** Makes one call, and gives its result as JSON would carry it. Whatever the step throws becomes a failure. */
export async function dispatch(step: BaseStep, call: StepCall, logger: StepLogger): Promise<StepOutput> {
  try {
    step._setLogger(logger);
    const parsed = step.getData().schema.safeParse(call.params);
    if (!parsed.success) return StepOutputs.failed(`Invalid params: ${parsed.error?.message}`, "INVALID_PARAMS");
    const output = await route(step, parsed.data, call);
    if (output) return JSON.parse(JSON.stringify(output));
    return StepOutputs.failed("The step returned nothing. Return one of StepOutputs.", "EXECUTION_ERROR");
  } catch (error) {
    if (error instanceof Error && error.stack) logger.error(error.stack);
    return StepOutputs.failed(messageOf(error), "EXECUTION_ERROR");
  }
}
