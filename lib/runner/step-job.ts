import { systemClock } from "../base/clock.js";
import { messageOf, UserError } from "../base/errors.js";
import { type Json, type JsonObject, mapValues } from "../base/json.js";
import { SECOND } from "../base/time.js";
import { type StepWork, valuesOf } from "../plan/plan.js";
import { evaluate, type Script, template, type Value } from "../plan/value.js";
import { pollDelaySeconds } from "../sdk/results.js";
import { type CallResult, MAX_RESULT_BYTES } from "../step-kit/protocol.js";
import type { BuiltInOutput, StepContext } from "../step-kit/step.js";
import { Cancelled, duration, Limit, unlessAborted } from "../step-kit/stopping.js";
import { callCustomStep } from "../steps/custom/call.js";
import { findStep } from "../steps/index.js";
import type { CallContext } from "./call-context.js";
import { JobCache } from "./job-cache.js";
import { scriptOf } from "./masking/values.js";
import { stepContext } from "./step-context.js";
import { callStep, parseParams, type StepRequest } from "./step-driver.js";

/** How long a step's `abort` may take. */
const ABORT_SECONDS = 120;
/** How long an interrupted step may take to return, once its processes have ended. */
const WIND_DOWN_SECONDS = 10;

/** A step of either kind, with its params filled in. */
interface BoundStep {
  /** The files that it is told to produce, from the repository's root. */
  products?: string[];
  call(context: StepContext, request: Omit<StepRequest, "params">): Promise<BuiltInOutput<Json>>;
  abort?(context: StepContext, state: Json): Promise<void> | undefined;
}

/** Runs one call of a pipeline's step or artifact. Polls with a short delay run here too, to save starting a runner. */
export async function runStepJob(call: CallContext, work: StepWork): Promise<CallResult> {
  const { assignment, service, pass, cancelled } = call.setting;
  const { phase, secondsLeft, inlinePollSeconds } = assignment;
  const given = assignment.state ? [assignment.state] : [];
  await call.secrets.load([...valuesOf(work), ...given], () => service.secrets(pass));
  const step = await (work.registry ? bindCustom(call, work) : bindBuiltIn(call, work));
  let state = assignment.state && evaluate(assignment.state, call.fill);
  if (phase === "abort") return { status: "cancelled", error: await abort(call, work, step, state ?? null) };

  let polling = phase === "poll";
  const limit = new Limit(cancelled).after(
    secondsLeft,
    `The step timed out after ${duration(work.timeoutMinutes * 60)}`,
  );
  try {
    const context = await stepContext(call, work, limit.signal);
    const cache = new JobCache(call);
    await cache.restore(limit.signal);
    for (;;) {
      limit.signal.throwIfAborted();
      const output = await heeding(call, limit.signal, step.call(context, { phase: polling ? "poll" : phase, state }));
      if (output.status === "FAILED" && limit.signal.aborted) throw new UserError(output.error);
      if (output.status !== "TRIGGERED" && output.status !== "POLL_AGAIN") {
        const result = resultOf(call, output);
        if (result.status === "succeeded") await cache.save(limit.signal, step.products);
        return result;
      }
      polling = true;
      state = output.pollingState;
      const stored = storedState(call, state);
      // The first poll follows the trigger at once.
      if (output.status === "TRIGGERED") continue;
      const delaySeconds = pollDelaySeconds(output.retryAfterMs);
      limit.signal.throwIfAborted();
      if (delaySeconds > inlinePollSeconds) return { status: "polling", state: stored, delaySeconds };
      await systemClock.sleep(delaySeconds * SECOND, limit.signal);
    }
  } catch (error) {
    if (!limit.signal.aborted && !(error instanceof Cancelled)) throw error;
    const reason: unknown = limit.signal.aborted ? limit.signal.reason : error;
    const leftover = polling && (await abort(call, work, step, state ?? null));
    const message = [messageOf(reason), lastWords(error, reason), leftover].filter(Boolean).join("\n");
    return { status: reason instanceof Cancelled ? "cancelled" : "failed", error: message };
  } finally {
    limit.release();
  }
}

async function bindBuiltIn(call: CallContext, work: StepWork): Promise<BoundStep> {
  const step = findStep(work.type);
  if (!step) throw new UserError(`This runner does not know the step type ${work.type}. It may need an upgrade.`);
  const data: JsonObject = {};
  const scripts: Record<string, Script> = {};
  for (const [name, value] of Object.entries(work.params)) {
    if (step.scripts?.includes(name)) scripts[name] = scriptOf(value, call.fill);
    else data[name] = evaluate(value, call.fill);
  }
  const params = parseParams(step, data, scripts);
  return {
    products: Object.entries(step.paths ?? {}).flatMap(([name, kind]) => (kind === "output" ? String(data[name]) : [])),
    call: async (context, request) => callStep(step, context, { ...request, params }),
    abort: (context, state) => step.abort?.(params, context, state),
  };
}

async function bindCustom(call: CallContext, work: StepWork): Promise<BoundStep> {
  const params = mapValues(work.params, (value) => evaluate(value, call.fill));
  const { approverId } = call.setting.assignment;
  return {
    call: (context, { phase, state }) =>
      callCustomStep({ params, approverId, state: phase === "poll" ? state : undefined }, context),
  };
}

/** Awaits a step. If the step ignores its abort signal, gives up shortly after the step's processes have ended. */
async function heeding<T>(call: CallContext, signal: AbortSignal, work: Promise<T>): Promise<T> {
  try {
    return await unlessAborted(work, signal);
  } catch (error) {
    if (!signal.aborted) throw error;
    await call.processes.idle();
    const windDown = new Limit().after(WIND_DOWN_SECONDS, messageOf(signal.reason));
    return unlessAborted(work, windDown.signal).finally(() => windDown.release());
  }
}

/** Calls the step's `abort`, and returns a message if that fails. */
async function abort(call: CallContext, work: StepWork, step: BoundStep, state: Json): Promise<string | undefined> {
  const limit = new Limit(call.setting.disowned).after(ABORT_SECONDS, `It timed out after ${duration(ABORT_SECONDS)}`);
  try {
    limit.signal.throwIfAborted();
    const context = await stepContext(call, work, limit.signal);
    await heeding(call, limit.signal, Promise.resolve(step.abort?.(context, state)));
    return undefined;
  } catch (error) {
    const message = `What the step started may still be running, as stopping it failed: ${messageOf(error)}`;
    call.setting.log.line(message);
    return message;
  } finally {
    limit.release();
  }
}

/** Extra detail from an interrupted step: its own error, such as a lock that it left, or the end of its output. */
function lastWords(error: unknown, reason: unknown): string | undefined {
  if (error instanceof UserError && error.message !== messageOf(reason)) return error.message;
  const tail = error instanceof Error && "tail" in error ? String(error.tail) : "";
  return tail && !(reason instanceof Cancelled) ? `The end of its output:\n${tail}` : undefined;
}

function resultOf(call: CallContext, output: Exclude<BuiltInOutput<Json>, { pollingState: Json }>): CallResult {
  switch (output.status) {
    case "FAILED":
      return { status: "failed", error: output.errorCode ? `${output.errorCode}: ${output.error}` : output.error };
    case "APPROVAL_REQUIRED": {
      const state = "state" in output ? storedState(call, output.state) : undefined;
      return { status: "approval", context: output.approvalRequest.context ?? "", state };
    }
    case "SUCCESS": {
      const data = withinLimit("outputs are", output.data ?? {}) as JsonObject;
      const sensitive = "sensitive" in output ? output.sensitive : [];
      for (const name of sensitive) call.setting.masker.add(data[name] ?? null);
      const outputs = Object.entries(data).map(([name, value]) => [
        call.setting.masker.mask(name),
        sensitive.includes(name) ? template({ kind: "sensitive", value }) : call.secrets.conceal(value),
      ]);
      return { status: "succeeded", outputs: Object.fromEntries(outputs) };
    }
  }
}

function storedState(call: CallContext, state: Json): Value {
  return call.secrets.conceal(withinLimit("state is", state));
}

/** Converts what a step returned to plain JSON, and refuses it if it is too large. */
function withinLimit(subject: string, data: unknown): Json {
  const text = JSON.stringify(data ?? null);
  const size = Buffer.byteLength(text);
  if (size <= MAX_RESULT_BYTES) return JSON.parse(text) as Json;
  throw new UserError(
    `The step's ${subject} too large: ${size} bytes, and the limit is ${MAX_RESULT_BYTES / 1024} KiB`,
  );
}
