// The part of the Amazon States Language that the compiler writes and the embedded engine runs: JSONPath, no variables.
import type { Json, JsonObject } from "../base/json.js";

export interface Machine {
  /** Ends in the hash of the definition. */
  name: string;
  definition: JsonObject;
}

/** The quotas of a Standard workflow. */
export const Limits = {
  definitionBytes: 1_048_576,
  payloadBytes: 262_144,
  historyEvents: 25_000,
  nameLength: 80,
  executionSeconds: 365 * 86_400,
  waitSeconds: 99_999_999,
} as const;

/** Step Functions takes only the ARNs of its own partition, such as `aws-us-gov`. */
export function resourcesIn(partition: string) {
  return {
    invoke: `arn:${partition}:states:::lambda:invoke`,
    invokeWithToken: `arn:${partition}:states:::lambda:invoke.waitForTaskToken`,
    childExecution: `arn:${partition}:states:::states:startExecution.sync:2`,
  };
}

/** Those of the embedded engine. */
export const Resources = resourcesIn("aws");

export type States = Record<string, State>;
export type Flow = { Comment?: string; StartAt: string; States: States };
export type State = TaskState | ParallelState | PassState | WaitState | ChoiceState | SucceedState | FailState;

export type Transition = { Next?: string; End?: true };
type Filters = { InputPath?: string | null; OutputPath?: string | null };
type Producer = Filters & Transition & { Parameters?: JsonObject; ResultPath?: string | null };
type Fallible = Producer & { ResultSelector?: JsonObject; Retry?: Retrier[]; Catch?: Catcher[] };

export type TaskState = Fallible & { Type: "Task"; Resource: string; Parameters: JsonObject; TimeoutSeconds?: number };
export type ParallelState = Fallible & { Type: "Parallel"; Branches: Flow[] };
export type PassState = Producer & { Type: "Pass"; Result?: Json };
export type WaitState = Filters & Transition & { Type: "Wait"; Seconds?: number; SecondsPath?: string };
export type ChoiceState = Filters & { Type: "Choice"; Choices: (Condition & { Next: string })[]; Default?: string };
export type SucceedState = Filters & { Type: "Succeed" };
export type FailState = { Type: "Fail"; Error?: string; Cause?: string };

export type Retrier = {
  ErrorEquals: string[];
  IntervalSeconds?: number;
  MaxAttempts?: number;
  BackoffRate?: number;
  MaxDelaySeconds?: number;
  JitterStrategy?: "FULL" | "NONE";
};

export type Catcher = { ErrorEquals: string[]; Next: string; ResultPath?: string | null };

export type Condition = {
  And?: Condition[];
  Or?: Condition[];
  Not?: Condition;
  Variable?: string;
  IsPresent?: boolean;
  StringEquals?: string;
  BooleanEquals?: boolean;
  NumericEquals?: number;
};
