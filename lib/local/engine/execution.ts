// The state of an execution. `ExecutionRecord` and `Position` are what the journal stores: see JOURNAL_FORMAT.
import type { Json } from "../../base/json.js";
import type { ExecutionRef } from "../../control/ports.js";

export type Ending =
  { status: "succeeded"; output: Json } | { status: "failed"; error: string; cause: string } | { status: "aborted" };

export interface Progress {
  /** The number of events that Step Functions would have written to the history. */
  events: number;
  /** States entered, and retries. */
  transitions: number;
  ending?: Ending;
}

export interface ExecutionRecord extends ExecutionRef {
  run: string;
  /** The id of the execution that waits for this one. */
  parent: string | null;
  input: Json;
  startedAt: number;
  progress: Progress;
}

/** What a thread waits for. `until` is the time at which the wait expires. */
export type Waiting =
  | { for: "turn" }
  | { for: "time" | "retry"; until: number }
  /** The function has not returned. After a crash it is called again. */
  | { for: "function"; payload: Json; token?: string; until: number }
  | { for: "token"; token: string; until: number }
  | { for: "child"; child: string; until: number }
  | { for: "branches" }
  | { for: "siblings"; output: Json };

export interface Position {
  state: string;
  input: Json;
  enteredAt: number;
  /** Attempts used, for each of the state's retriers. */
  retries: number[];
  waiting: Waiting;
}

export interface Execution extends ExecutionRecord {
  id: string;
  root?: Thread;
}

/** One line of control: an execution's own, or a branch of a Parallel state. */
export interface Thread {
  execution: Execution;
  /** The branch numbers that lead here, such as `/0/2`. The root's is empty. */
  path: string;
  parent?: Thread;
  branches: Thread[];
  position: Position;
  gone: boolean;
}

export function idOf({ machine, name }: ExecutionRef): string {
  return `${machine}:${name}`;
}

export function tokenOf(waiting: Waiting): string | undefined {
  return "token" in waiting ? waiting.token : undefined;
}
