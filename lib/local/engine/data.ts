// How data flows through a state: paths, templates and conditions.
import { isJsonObject, type Json, type JsonObject } from "../../base/json.js";
import { type ChoiceState, type Condition, Limits, type PassState, type WaitState } from "../../machine/asl.js";

/** Only paths that name one node: `$.a.b[0]`, or `$$.…` in the context object. */
export const PATH = /^\$\$?(\.[\w-]+|\[\d+\])*$/;

/** An error as a state machine sees it. A `fatal` one ends the execution, whatever Retry and Catch say. */
export class StateError extends Error {
  constructor(
    readonly error: string,
    cause: string,
    readonly fatal: boolean = false,
  ) {
    super(cause);
  }
}

/** Builds the context object, which few states read. */
export type Context = () => JsonObject;

function stepsOf(path: string): (string | number)[] {
  return (path.match(/\.[\w-]+|\[\d+/g) ?? []).map((step) => (step[0] === "." ? step.slice(1) : Number(step.slice(1))));
}

function find(path: string, data: Json, context: Context): Json | undefined {
  let node: Json | undefined = path.startsWith("$$") ? context() : data;
  for (const step of stepsOf(path)) {
    if (typeof step === "number") node = Array.isArray(node) ? node[step] : undefined;
    else node = isJsonObject(node) && Object.hasOwn(node, step) ? node[step] : undefined;
  }
  return node;
}

function read(path: string, data: Json, context: Context): Json {
  const found = find(path, data, context);
  if (found === undefined) throw new StateError("States.Runtime", `The path ${path} matches nothing`, true);
  return found;
}

/** Applies InputPath or OutputPath. */
export function filter(path: string | null | undefined, data: Json, context: Context): Json {
  if (path === undefined) return data;
  return path === null ? {} : read(path, data, context);
}

/** Applies Parameters or ResultSelector. */
export function fill(template: Json, data: Json, context: Context): Json {
  if (Array.isArray(template)) return template.map((item) => fill(item, data, context));
  if (!isJsonObject(template)) return template;
  return Object.fromEntries(
    Object.entries(template).map(([key, value]) =>
      key.endsWith(".$") ? [key.slice(0, -2), read(String(value), data, context)] : [key, fill(value, data, context)],
    ),
  );
}

/** Applies ResultPath, without changing `input`. */
export function place(path: string | null | undefined, input: Json, result: Json): Json {
  if (path === null) return input;
  const put = (node: Json | undefined, [step, ...rest]: (string | number)[]): Json => {
    if (step === undefined) return result;
    if (typeof step === "number") {
      if (Array.isArray(node) && step < node.length) return node.with(step, put(node[step], rest));
    } else if (node === undefined || isJsonObject(node)) {
      return { ...node, [step]: put(node && Object.hasOwn(node, step) ? node[step] : undefined, rest) };
    }
    throw new StateError("States.ResultPathMatchFailure", `The input has no room for a result at ${path}`);
  };
  return put(input, stepsOf(path ?? "$"));
}

export function resultOf({ Result, Parameters }: PassState, data: Json, context: Context): Json {
  if (Result !== undefined) return Result;
  return Parameters ? fill(Parameters, data, context) : data;
}

/** A Wait state's delay, in milliseconds. */
export function delayOf({ Seconds, SecondsPath }: WaitState, data: Json, context: Context): number {
  const seconds = SecondsPath ? read(SecondsPath, data, context) : Seconds;
  if (typeof seconds !== "number" || !Number.isInteger(seconds) || seconds < 0 || seconds > Limits.waitSeconds) {
    throw new StateError("States.Runtime", `Cannot wait for ${JSON.stringify(seconds)} seconds`, true);
  }
  return seconds * 1000;
}

export function choose({ Choices, Default }: ChoiceState, data: Json, context: Context): string {
  const next = Choices.find((choice) => holds(choice, data, context))?.Next ?? Default;
  if (next === undefined) throw new StateError("States.NoChoiceMatched", "No choice matched, and there is no Default");
  return next;
}

function holds(condition: Condition, data: Json, context: Context): boolean {
  const { And, Or, Not, Variable = "$", IsPresent } = condition;
  if (And) return And.every((part) => holds(part, data, context));
  if (Or) return Or.some((part) => holds(part, data, context));
  if (Not) return !holds(Not, data, context);
  if (IsPresent !== undefined) return IsPresent === (find(Variable, data, context) !== undefined);
  const wanted = condition.StringEquals ?? condition.BooleanEquals ?? condition.NumericEquals;
  return read(Variable, data, context) === wanted;
}

/** Copies data through JSON, as happens to every payload on AWS. */
export function payloadOf(data: Json | undefined): Json {
  return JSON.parse(JSON.stringify(withinLimit(data ?? null))) as Json;
}

export function withinLimit(data: Json): Json {
  const bytes = Buffer.byteLength(JSON.stringify(data));
  if (bytes <= Limits.payloadBytes) return data;
  const cause = `A payload of ${bytes} bytes is over the limit of ${Limits.payloadBytes}`;
  throw new StateError("States.DataLimitExceeded", cause, true);
}
