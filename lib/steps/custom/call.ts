import { messageOf, UserError } from "../../base/errors.js";
import type { Json, JsonObject } from "../../base/json.js";
import { type StepOutput, StepOutputs } from "../../sdk/outputs.js";
import { checkResult } from "../../sdk/results.js";
import type { StepContext } from "../../step-kit/step.js";
import { openBuild } from "./archive.js";
import { ask, withTail } from "./wire.js";

export interface CustomCall {
  params: JsonObject;
  /** Set once the step has been approved. */
  approverId?: string;
  /** Set for a poll. */
  state?: Json;
}

/** One call of the job's custom step, on the build that its plan pins. */
export async function callCustomStep(call: CustomCall, context: StepContext): Promise<StepOutput<Json>> {
  const { params, approverId, state } = call;
  const pin = context.assignment.work.registry;
  if (!pin) throw new Error(`The plan names no registry for ${context.assignment.work.type}`);

  const request: JsonObject = { job: "EXECUTE", type: pin.declaredType, params };
  if (approverId !== undefined) request.approvalContext = { approved: true, approverId };
  if (state !== undefined) request.pollingState = state;
  const { result, tail } = await ask(context, await openBuild(pin.blob, context), request, { role: "stage" });

  try {
    const output = checkResult(result, state !== undefined ? "polling" : approverId !== undefined ? "approved" : "new");
    if (output.status !== "FAILED" || output.errorCode !== "EXECUTION_ERROR") return output as StepOutput<Json>;
    return StepOutputs.failed(withTail(output.error, tail), output.errorCode);
  } catch (error) {
    throw new UserError(withTail(messageOf(error), tail));
  }
}
