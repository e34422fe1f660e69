import { UserError } from "../base/errors.js";
import type { Json } from "../base/json.js";
import type { Script } from "../plan/value.js";
import type { Assignment } from "../step-kit/protocol.js";
import type { BuiltInOutput, BuiltInStep, StepContext, StepMethods } from "../step-kit/step.js";

export interface StepRequest {
  phase: Exclude<Assignment["phase"], "abort">;
  params: unknown;
  /** The polling state, or what came with the request for approval. */
  state?: Json;
}

/** Makes the one call of a step that is due in this phase. */
export function callStep(
  step: StepMethods<unknown, Json>,
  context: StepContext,
  { phase, params, state }: StepRequest,
): Promise<BuiltInOutput<Json>> {
  if (phase === "poll" && step.poll) return step.poll(params, context, state ?? null);
  if (phase === "start" && step.prepare) return step.prepare(params, context);
  if (phase !== "poll" && step.trigger) return step.trigger(params, context, state);
  if (phase !== "poll" && step.run) return step.run(params, context, state);
  throw new Error(`${context.assignment.work.type} has nothing to do in the phase "${phase}"`);
}

/** Checks what was unknown at synthesis, and adds the defaults. Scripts stay as they are. */
export function parseParams(step: BuiltInStep, data: Record<string, Json>, scripts: Record<string, Script>): unknown {
  const stubs = Object.fromEntries(Object.keys(scripts).map((name) => [name, "script"]));
  const parsed = step.params.safeParse({ ...data, ...stubs });
  if (parsed.success) return { ...parsed.data, ...scripts };
  const problems = parsed.error.issues.map(({ path, message }) => `${path.join(".")}: ${message}`);
  throw new UserError(`The params of ${step.type} are not valid. ${problems.join("; ")}`);
}
