// Checks a definition. A field that the engine would ignore is refused, because AWS would not ignore it.
import { isJsonObject, type Json, type JsonObject } from "../../base/json.js";
import { type Flow, Limits, type Machine, Resources, type State } from "../../machine/asl.js";
import { PATH } from "./data.js";

/** A checked definition. State names are unique across branches, so one map holds them all. */
export interface Program {
  source: string;
  start: string;
  states: Map<string, State>;
}

type Check = (value: Json) => boolean;
type Fields = Record<string, Check>;

const anything: Check = () => true;
const text: Check = (value) => typeof value === "string";
const flag: Check = (value) => typeof value === "boolean";
const path: Check = (value) => typeof value === "string" && PATH.test(value);
const pathOrNull: Check = (value) => value === null || path(value);
const resultPath: Check = (value) => pathOrNull(value) && !String(value).startsWith("$$");
const list: Check = (value) => Array.isArray(value) && value.length > 0;
const names: Check = (value) => Array.isArray(value) && list(value) && value.every(text);
const template: Check = (value) => isJsonObject(value) && hasOnlyPaths(value);

function wholeFrom(least: number): Check {
  return (value) =>
    typeof value === "number" && Number.isInteger(value) && value >= least && value <= Limits.waitSeconds;
}

function hasOnlyPaths(value: Json): boolean {
  if (typeof value !== "object" || value === null) return true;
  return Object.entries(value).every(([key, item]) => (key.endsWith(".$") ? path(item) : hasOnlyPaths(item)));
}

const ANY: Fields = { Type: text, Comment: text };
const FILTERED: Fields = { ...ANY, InputPath: pathOrNull, OutputPath: pathOrNull };
const LINKED: Fields = { ...FILTERED, Next: text, End: (value) => value === true };
const PRODUCING: Fields = { ...LINKED, Parameters: template, ResultPath: resultPath };
const FALLIBLE: Fields = { ...PRODUCING, ResultSelector: template, Retry: Array.isArray, Catch: Array.isArray };

const STATES = new Map<Json | undefined, [fields: Fields, required: string[]]>([
  ["Task", [{ ...FALLIBLE, Resource: text, TimeoutSeconds: wholeFrom(1) }, ["Resource", "Parameters"]]],
  ["Parallel", [{ ...FALLIBLE, Branches: list }, ["Branches"]]],
  ["Pass", [{ ...PRODUCING, Result: anything }, []]],
  ["Wait", [{ ...LINKED, Seconds: wholeFrom(0), SecondsPath: path }, []]],
  ["Choice", [{ ...FILTERED, Choices: list, Default: text }, ["Choices"]]],
  ["Succeed", [FILTERED, []]],
  ["Fail", [{ ...ANY, Error: text, Cause: text }, []]],
]);

/** The first parameter names what is called. */
const PARAMETERS = new Map<string, [string, ...string[]]>([
  [Resources.invoke, ["FunctionName", "Payload"]],
  [Resources.invokeWithToken, ["FunctionName", "Payload"]],
  [Resources.childExecution, ["StateMachineArn", "Input"]],
]);

const FLOW: Fields = { Comment: text, StartAt: text, States: isJsonObject };
const CATCHER: Fields = { ErrorEquals: names, Next: text, ResultPath: resultPath };
const RETRIER: Fields = {
  ErrorEquals: names,
  IntervalSeconds: wholeFrom(1),
  MaxAttempts: wholeFrom(0),
  MaxDelaySeconds: wholeFrom(1),
  BackoffRate: (value) => typeof value === "number" && value >= 1,
  JitterStrategy: (value) => value === "FULL" || value === "NONE",
};
const COMPARISONS: Fields = {
  IsPresent: flag,
  StringEquals: text,
  BooleanEquals: flag,
  NumericEquals: Number.isFinite,
};
const CONDITION: Fields = { ...COMPARISONS, And: list, Or: list, Not: isJsonObject, Variable: path };

export function checkName(what: "machine" | "execution", name: string): void {
  if (/^[\w-]+$/.test(name) && name.length <= Limits.nameLength) return;
  throw new Error(`The ${what} name "${name}" is not 1 to ${Limits.nameLength} letters, digits, - and _`);
}

export function programOf({ name, definition }: Machine): Program {
  checkName("machine", name);
  const source = JSON.stringify(definition);
  if (Buffer.byteLength(source) > Limits.definitionBytes) {
    throw new Error(`Machine ${name} is over the limit of ${Limits.definitionBytes} bytes`);
  }
  const states = new Map<string, State>();
  return { source, start: checkFlow(definition, `Machine ${name}`, states), states };
}

function checkFields(value: Json | undefined, where: string, fields: Fields, required: string[]): JsonObject {
  if (!isJsonObject(value)) throw new Error(`${where} is not an object`);
  for (const [field, item] of Object.entries(value)) {
    const check = Object.hasOwn(fields, field) ? fields[field] : undefined;
    if (!check) throw new Error(`${where}: the embedded engine does not support the field ${field}`);
    if (!check(item)) throw new Error(`${where}: the embedded engine cannot use ${field}: ${JSON.stringify(item)}`);
  }
  for (const field of required) if (!(field in value)) throw new Error(`${where} needs ${field}`);
  return value;
}

function checkOneOf(value: object, where: string, fields: string[]): void {
  if (fields.filter((field) => field in value).length !== 1) {
    throw new Error(`${where} needs exactly one of ${fields.join(", ")}`);
  }
}

function checkFlow(value: Json, where: string, all: Map<string, State>): string {
  const flow = checkFields(value, where, FLOW, ["StartAt", "States"]) as Flow;
  const checkTarget = (target: string, from: string): void => {
    if (!Object.hasOwn(flow.States, target))
      throw new Error(`${from} leads to "${target}", which is not in its branch`);
  };
  checkTarget(flow.StartAt, where);
  for (const [name, state] of Object.entries(flow.States)) {
    const here = `${where}, state "${name}"`;
    if (name === "" || name.length > Limits.nameLength) {
      throw new Error(`${here}: a name has 1 to ${Limits.nameLength} characters`);
    }
    if (all.has(name)) throw new Error(`${here}: the name is used twice`);
    all.set(name, state);
    for (const target of checkState(state, here)) if (target !== undefined) checkTarget(target, here);
    if (state.Type === "Parallel") for (const branch of state.Branches) checkFlow(branch, where, all);
  }
  return flow.StartAt;
}

/** Checks a state, and returns the states that it can lead to. */
function checkState(state: State, where: string): (string | undefined)[] {
  const shape = STATES.get(state.Type);
  if (!shape) throw new Error(`${where}: the embedded engine does not support the type ${state.Type}`);
  checkFields(state, where, ...shape);
  if (state.Type === "Succeed" || state.Type === "Fail") return [];
  if (state.Type === "Choice") {
    for (const choice of state.Choices) checkCondition(choice, where, { ...CONDITION, Next: text }, ["Next"]);
    return [state.Default, ...state.Choices.map((choice) => choice.Next)];
  }

  checkOneOf(state, where, ["Next", "End"]);
  if (state.Type === "Wait") checkOneOf(state, where, ["Seconds", "SecondsPath"]);
  if (state.Type === "Wait" || state.Type === "Pass") return [state.Next];

  if (state.Type === "Task") checkParameters(state.Resource, state.Parameters, where);
  const { Retry = [], Catch = [] } = state;
  for (const retrier of Retry) checkFields(retrier, `${where}, Retry`, RETRIER, ["ErrorEquals"]);
  for (const catcher of Catch) checkFields(catcher, `${where}, Catch`, CATCHER, ["ErrorEquals", "Next"]);
  for (const handlers of [Retry, Catch]) {
    const misplaced = handlers.some(
      ({ ErrorEquals }, index) =>
        ErrorEquals.includes("States.ALL") && (ErrorEquals.length > 1 || index < handlers.length - 1),
    );
    if (misplaced) throw new Error(`${where}: States.ALL must be alone and last`);
  }
  return [state.Next, ...Catch.map((catcher) => catcher.Next)];
}

function checkParameters(resource: string, parameters: JsonObject, where: string): void {
  const known = PARAMETERS.get(resource);
  if (!known) throw new Error(`${where}: the embedded engine does not support the resource ${resource}`);
  const given = Object.keys(parameters).map((key) => key.replace(/\.\$$/, ""));
  const unknown = given.find((key) => !known.includes(key));
  if (unknown) throw new Error(`${where}: the embedded engine does not support the parameter ${unknown}`);
  if (!given.includes(known[0])) throw new Error(`${where} needs the parameter ${known[0]}`);
}

function checkCondition(value: Json, where: string, fields: Fields, required: string[]): void {
  const condition = checkFields(value, `${where}, Choices`, fields, required);
  checkOneOf(condition, where, ["And", "Or", "Not", "Variable"]);
  checkOneOf(condition, where, ["And", "Or", "Not", ...Object.keys(COMPARISONS)]);
  for (const part of [condition.And ?? condition.Or ?? condition.Not ?? []].flat()) {
    checkCondition(part, where, CONDITION, []);
  }
}
