// The semantics of ASL, with no I/O. Each method moves threads on until all of them wait; the engine then writes
// down what changed, and only after that acts on it.
import { randomUUID } from "node:crypto";
import { isJsonObject, type Json, type JsonObject } from "../../base/json.js";
import type { Clock } from "../../control/ports.js";
import {
  type Catcher,
  Limits,
  type ParallelState,
  Resources,
  type Retrier,
  type State,
  type TaskState,
} from "../../machine/asl.js";
import { contextOf, executionArn } from "./context.js";
import { choose, delayOf, fill, filter, payloadOf, place, resultOf, StateError, withinLimit } from "./data.js";
import { type Ending, type Execution, idOf, type Position, type Thread } from "./execution.js";
import { LOCAL_HOST } from "./host.js";
import type { Machines } from "./machines.js";
import { matches, retryDelay } from "./retry.js";
import { Threads } from "./threads.js";

export class Interpreter {
  readonly threads = new Threads();
  readonly #ready: Thread[] = [];

  constructor(
    private readonly machines: Machines,
    private readonly clock: Clock,
  ) {}

  begin(execution: Execution): void {
    this.#launch(execution);
    this.#runReady();
  }

  /** Restores an execution. Calls in flight are made again, so a call without a task token gets a fresh timeout. */
  restore(execution: Execution, positions: Map<string, Position>): void {
    const { states } = this.machines.program(execution.machine);
    for (const { waiting, state } of positions.values()) {
      if (waiting.for !== "function" || waiting.token !== undefined) continue;
      waiting.until = this.#after(execution, timeoutOf(states.get(state) as TaskState));
    }
    this.threads.restore(execution, positions);
  }

  /** The function that the thread called has returned. */
  returned(thread: Thread, result: Json | undefined): void {
    const { waiting } = thread.position;
    if (waiting.for !== "function") return;
    this.#step(thread, () => {
      const response = { Payload: payloadOf(result), StatusCode: 200, ExecutedVersion: "$LATEST" };
      if (waiting.token === undefined) return this.#succeed(thread, response);
      this.#count(thread, 1);
      this.threads.wait(thread, { for: "token", token: waiting.token, until: waiting.until });
    });
    this.#runReady();
  }

  threw(thread: Thread, error: unknown): void {
    const { name: errorType, message: errorMessage } = error instanceof Error ? error : new Error(String(error));
    this.#step(thread, () =>
      this.#fail(thread, new StateError(errorType, JSON.stringify({ errorType, errorMessage }))),
    );
    this.#runReady();
  }

  answer(token: string, output: Json): void {
    const thread = this.threads.waitingFor(token);
    if (!thread) return;
    this.#step(thread, () => {
      if (thread.position.waiting.for === "function") this.#count(thread, 1);
      this.#succeed(thread, output);
    });
    this.#runReady();
  }

  /** Handles a thread whose `until` has passed. */
  expire(thread: Thread): void {
    this.#step(thread, () => {
      const { waiting, input } = thread.position;
      const state = this.#stateOf(thread);
      if (this.clock.now() >= deadlineOf(thread.execution)) {
        throw new StateError("States.Timeout", "The execution has run for a year", true);
      }
      if (state.Type === "Wait") {
        this.#exit(thread, filter(state.InputPath, input, contextOf(thread)), state.Next);
      } else if (waiting.for === "retry") {
        thread.execution.progress.transitions++;
        this.#attempt(thread, state as TaskState | ParallelState);
      } else this.#fail(thread, new StateError("States.Timeout", "The task timed out"));
    });
    this.#runReady();
  }

  /** Stops executions and their children, then fails the tasks that wait for them. */
  abort(ids: string[]): void {
    for (const id of ids) {
      const execution = this.threads.executions.get(id);
      if (execution) this.threads.end(execution, { status: "aborted" });
    }
    for (const id of ids) this.#report(id, { status: "aborted" });
    this.#runReady();
  }

  #launch(execution: Execution): void {
    execution.progress.events++;
    this.#ready.push(this.threads.open(execution, this.machines.program(execution.machine).start));
  }

  #runReady(): void {
    for (const thread of this.#ready) this.#step(thread, () => this.#enter(thread));
    this.#ready.length = 0;
  }

  #step(thread: Thread, action: () => void): void {
    if (thread.gone) return;
    try {
      action();
    } catch (error) {
      if (!(error instanceof StateError)) throw error;
      if (!error.fatal) this.#step(thread, () => this.#fail(thread, error));
      else this.#end(thread.execution, { status: "failed", error: error.error, cause: error.message });
    }
  }

  #enter(thread: Thread): void {
    const state = this.#stateOf(thread);
    const { execution, position } = thread;
    const context = contextOf(thread);
    const data = (): Json => filter("InputPath" in state ? state.InputPath : undefined, position.input, context);
    position.enteredAt = this.clock.now();
    execution.progress.transitions++;
    this.#count(thread, 1);

    switch (state.Type) {
      case "Task":
      case "Parallel":
        this.#attempt(thread, state);
        break;
      case "Pass":
        this.#exit(thread, place(state.ResultPath, position.input, resultOf(state, data(), context)), state.Next);
        break;
      case "Choice":
        this.#exit(thread, data(), choose(state, data(), context));
        break;
      case "Wait":
        this.threads.wait(thread, { for: "time", until: this.#after(execution, delayOf(state, data(), context)) });
        break;
      case "Succeed":
        this.#exit(thread, data(), undefined);
        break;
      case "Fail":
        throw new StateError(state.Error ?? "", state.Cause ?? "");
    }
  }

  #attempt(thread: Thread, state: TaskState | ParallelState): void {
    const token = state.Type === "Task" && state.Resource === Resources.invokeWithToken ? randomUUID() : undefined;
    const context = contextOf(thread, token);
    const data = filter(state.InputPath, thread.position.input, context);
    const input = state.Parameters ? withinLimit(fill(state.Parameters, data, context)) : data;

    if (state.Type === "Parallel") {
      this.#count(thread, 1);
      this.threads.wait(thread, { for: "branches" });
      for (const branch of state.Branches) this.#ready.push(this.threads.fork(thread, branch.StartAt, input));
      return;
    }
    this.#count(thread, 2);
    const parameters = isJsonObject(input) ? input : {};
    const until = this.#after(thread.execution, timeoutOf(state));
    if (state.Resource === Resources.childExecution) this.#startChild(thread, parameters, until);
    else if (parameters.FunctionName === LOCAL_HOST.orchestratorArn) {
      this.threads.wait(thread, { for: "function", payload: parameters.Payload ?? {}, token, until });
    } else throw new StateError("Lambda.ResourceNotFoundException", `No function ${parameters.FunctionName}`);
  }

  #startChild(thread: Thread, { StateMachineArn, Input = {} }: JsonObject, until: number): void {
    const machine = String(StateMachineArn).slice(LOCAL_HOST.arnPrefix.length);
    if (StateMachineArn !== LOCAL_HOST.arnPrefix + machine || !this.machines.exists(machine)) {
      throw new StateError("StepFunctions.StateMachineDoesNotExistException", `No machine ${StateMachineArn}`);
    }
    this.#count(thread, 1);
    const { run, id: parent } = thread.execution;
    const ref = { machine, name: randomUUID() };
    const progress = { events: 0, transitions: 0 };
    this.#launch({ ...ref, id: idOf(ref), run, parent, input: Input, startedAt: this.clock.now(), progress });
    this.threads.wait(thread, { for: "child", child: idOf(ref), until });
  }

  /** Finishes a Task or Parallel state with its result. */
  #succeed(thread: Thread, result: Json): void {
    const state = this.#stateOf(thread) as TaskState | ParallelState;
    this.#count(thread, 1);
    withinLimit(result);
    const selected = state.ResultSelector ? fill(state.ResultSelector, result, contextOf(thread)) : result;
    this.#exit(thread, place(state.ResultPath, thread.position.input, selected), state.Next);
  }

  #fail(thread: Thread, failure: StateError): void {
    const state = this.#stateOf(thread);
    if (state.Type === "Task" || state.Type === "Parallel") {
      this.threads.abandon(thread);
      this.#count(thread, 1);
      if (this.#retry(thread, state.Retry ?? [], failure) || this.#catch(thread, state.Catch ?? [], failure)) return;
    }
    this.#giveUp(thread, failure);
  }

  #retry(thread: Thread, retriers: Retrier[], { error }: StateError): boolean {
    const { position, execution } = thread;
    const index = retriers.findIndex((retrier) => matches(retrier, error));
    const retrier = retriers[index];
    const delay =
      retrier && retryDelay(retrier, position.retries[index] ?? 0, `${position.enteredAt} ${position.state}`);
    if (delay === undefined) return false;
    position.retries = retriers.map((_, retrier) => (position.retries[retrier] ?? 0) + (retrier === index ? 1 : 0));
    this.threads.wait(thread, { for: "retry", until: this.#after(execution, delay) });
    return true;
  }

  #catch(thread: Thread, catchers: Catcher[], { error, message }: StateError): boolean {
    const catcher = catchers.find((candidate) => matches(candidate, error));
    if (!catcher) return false;
    try {
      const output = place(catcher.ResultPath, thread.position.input, { Error: error, Cause: message });
      this.#goTo(thread, output, catcher.Next);
    } catch (misfit) {
      // An error in applying a Catch is not caught again, which would loop for ever.
      if (!(misfit instanceof StateError) || misfit.fatal) throw misfit;
      this.#giveUp(thread, misfit);
    }
    return true;
  }

  #giveUp({ parent, execution }: Thread, failure: StateError): void {
    if (parent) this.#fail(parent, failure);
    else this.#end(execution, { status: "failed", error: failure.error, cause: failure.message });
  }

  #exit(thread: Thread, data: Json, next: string | undefined): void {
    const { OutputPath } = this.#stateOf(thread) as { OutputPath?: string | null };
    this.#goTo(thread, filter(OutputPath, data, contextOf(thread)), next);
  }

  #goTo(thread: Thread, output: Json, next: string | undefined): void {
    withinLimit(output);
    this.#count(thread, 1);
    const { parent } = thread;
    if (next !== undefined) {
      this.threads.move(thread, next, output);
      this.#ready.push(thread);
    } else if (parent) {
      this.threads.wait(thread, { for: "siblings", output });
      const outputs = this.threads.gather(parent);
      if (outputs) this.#step(parent, () => this.#succeed(parent, outputs));
    } else this.#end(thread.execution, { status: "succeeded", output });
  }

  #end(execution: Execution, ending: Ending): void {
    this.threads.end(execution, ending);
    this.#report(execution.id, ending);
  }

  /** Tells the task that waits for a child execution, if there is one, how it ended. */
  #report(id: string, ending: Ending): void {
    const waiter = this.threads.waitingFor(id);
    if (!waiter) return;
    const description = { ExecutionArn: executionArn(id), Status: ending.status.toUpperCase() };
    this.#step(waiter, () => {
      if (ending.status === "succeeded") return this.#succeed(waiter, { ...description, Output: ending.output });
      const reason = ending.status === "failed" ? { Error: ending.error, Cause: ending.cause } : {};
      throw new StateError("States.TaskFailed", JSON.stringify({ ...description, ...reason }));
    });
  }

  /** Counts history events against AWS's limit, reserving the last event for the execution's end. */
  #count({ execution: { progress } }: Thread, events: number): void {
    progress.events = Math.min(progress.events + events, Limits.historyEvents);
    if (progress.events < Limits.historyEvents) return;
    throw new StateError("States.Runtime", `The execution reached the limit of ${Limits.historyEvents} events`, true);
  }

  #after(execution: Execution, milliseconds: number): number {
    return Math.min(this.clock.now() + milliseconds, deadlineOf(execution));
  }

  #stateOf({ execution, position }: Thread): State {
    return this.machines.program(execution.machine).states.get(position.state) as State;
  }
}

function timeoutOf(task: TaskState): number {
  return (task.TimeoutSeconds ?? Limits.waitSeconds) * 1000;
}

function deadlineOf(execution: Execution): number {
  return execution.startedAt + Limits.executionSeconds * 1000;
}
