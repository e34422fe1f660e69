import { sha256 } from "../base/hash.js";
import type { JsonObject } from "../base/json.js";
import {
  type Catcher,
  type Condition,
  type Flow,
  Limits,
  type Machine,
  type Retrier,
  resourcesIn,
  type TaskState,
  type Transition,
} from "./asl.js";
import type { MachineHost, MachineRequest } from "./protocol.js";

const DAY = 86_400;
/** Tokens time out first, then child executions, and both before the execution itself, whose timeout no Catch sees. */
const TOKEN_TIMEOUT = Limits.executionSeconds - 2 * DAY;
const CHILD_TIMEOUT = Limits.executionSeconds - DAY;
/** Longer than any Lambda function can run. */
const CALL_TIMEOUT = 960;

const RETRIES = 6;
/** History events of a task that uses every retry: entered and exited, and at most four for each attempt. */
export const WORST_TASK_EVENTS = 2 + 4 * (1 + RETRIES);

/** Errors that mean a child execution did not start. A child that started and failed is never run again. */
const START_ERRORS = [
  "StepFunctions.StateMachineDoesNotExistException",
  "StepFunctions.ExecutionLimitExceededException",
  "StepFunctions.AWSStepFunctionsException",
  "StepFunctions.SfnException",
  "StepFunctions.SdkClientException",
];

function resourcesOf({ orchestratorArn }: MachineHost) {
  return resourcesIn(/^arn:([\w-]+):/.exec(orchestratorArn)?.[1] ?? "aws");
}

function retry(errors: string[]): Retrier[] {
  return [{ ErrorEquals: errors, IntervalSeconds: 2, BackoffRate: 3, MaxAttempts: RETRIES, JitterStrategy: "FULL" }];
}

type Operation<C> = C extends { op: infer Op } ? Op : never;
type TokenOperation = Operation<Extract<MachineRequest, { token: string }>>;

/** A call that the function's result answers. The result is discarded unless the caller sets `ResultPath`. */
export function call(
  host: MachineHost,
  op: Exclude<MachineRequest["op"], TokenOperation>,
  fields: JsonObject = {},
): TaskState {
  return {
    Type: "Task",
    Resource: resourcesOf(host).invoke,
    Parameters: { FunctionName: host.orchestratorArn, Payload: { op, "run.$": "$.run", ...fields } },
    TimeoutSeconds: CALL_TIMEOUT,
    Retry: retry(["States.ALL"]),
    ResultPath: null,
  };
}

export function callWithToken(host: MachineHost, op: TokenOperation, fields: JsonObject = {}): TaskState {
  return {
    Type: "Task",
    Resource: resourcesOf(host).invokeWithToken,
    Parameters: {
      FunctionName: host.orchestratorArn,
      Payload: { op, "run.$": "$.run", ...fields, "token.$": "$$.Task.Token" },
    },
    TimeoutSeconds: TOKEN_TIMEOUT,
    // Everything but the timeout: the function's errors, Lambda's own, and throttling.
    Retry: retry(["States.TaskFailed"]),
    ResultPath: null,
  };
}

export function childExecution(host: MachineHost, machine: Machine, fields: JsonObject): TaskState {
  return {
    Type: "Task",
    Resource: resourcesOf(host).childExecution,
    Parameters: {
      StateMachineArn: host.arnPrefix + machine.name,
      // The console links a child to its parent by this field.
      Input: { "run.$": "$.run", ...fields, "AWS_STEP_FUNCTIONS_STARTED_BY_EXECUTION_ID.$": "$$.Execution.Id" },
    },
    TimeoutSeconds: CHILD_TIMEOUT,
    Retry: retry(START_ERRORS),
    ResultPath: null,
  };
}

export function onError(next: string): { Catch: Catcher[] } {
  return { Catch: [{ ErrorEquals: ["States.ALL"], ResultPath: null, Next: next }] };
}

export function goTo(next: string | undefined): Transition {
  return next === undefined ? { End: true } : { Next: next };
}

/** Checks that the field is present first, because comparing a missing field is an error that no Catch sees. */
export function whenEquals(path: string, word: string, next: string): Condition & { Next: string } {
  return {
    And: [
      { Variable: path, IsPresent: true },
      { Variable: path, StringEquals: word },
    ],
    Next: next,
  };
}

/** The number makes the name unique; the label is only for people reading the console. */
export function stateName(kind: string, number: number, label: string): string {
  return `${kind} ${number} ${label.replace(/[^\w-]+/g, " ").trim()}`.slice(0, Limits.nameLength).trimEnd();
}

export function machineOf(host: MachineHost, kind: "run" | "stage" | "part" | "wait", definition: Flow): Machine {
  const hash = sha256(`${host.roleArn}\n${JSON.stringify(definition)}`).slice(0, 24);
  return { name: `${host.namePrefix}${kind}-${hash}`, definition };
}
