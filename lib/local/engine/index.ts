import { randomUUID } from "node:crypto";
import { messageOf, UserError } from "../../base/errors.js";
import type { Json, JsonObject } from "../../base/json.js";
import type { Clock, Engine, ExecutionRef, ExecutionStatus } from "../../control/ports.js";
import type { Machine } from "../../machine/asl.js";
import type { MachineHost } from "../../machine/protocol.js";
import type { Database } from "../database.js";
import { Activity } from "./activity.js";
import { payloadOf } from "./data.js";
import { type Execution, idOf, type Progress, type Thread, type Waiting } from "./execution.js";
import { LOCAL_HOST } from "./host.js";
import { Interpreter } from "./interpreter.js";
import { Journal, type Message } from "./journal.js";
import { Machines } from "./machines.js";
import { Presence } from "./presence.js";
import { checkName, programOf } from "./program.js";
import { Timers } from "./timers.js";

const POLL_MS = 25;

export interface EngineOptions {
  database: Database;
  clock: Clock;
  /** The orchestrator function. A rejection is a function error, which the machine's Retry and Catch handle. */
  invoke: (payload: Json) => Promise<Json>;
  /** Called when the journal cannot be written and the engine stops. If unset, the error is an uncaught exception. */
  onError?: (error: unknown) => void;
}

/**
 * Step Functions on one machine. Everything happens in turns: a turn is one transaction, in which the engine reads its
 * messages, moves threads on and writes their positions. Functions are called and timers set only after the commit.
 */
export class EmbeddedEngine implements Engine {
  readonly host: MachineHost = LOCAL_HOST;
  readonly #options: EngineOptions;
  readonly #journal: Journal;
  readonly #presence: Presence;
  readonly #interpreter: Interpreter;
  readonly #activity = new Activity();
  readonly #machines: Machines;
  readonly #timers: Timers<Thread>;
  /** Runs that are claimed and wait for `proceed`. */
  readonly #paused = new Set<string>();
  /** Threads that moved in this turn, to be acted on after the commit. */
  readonly #moved = new Set<Thread>();
  #poll: NodeJS.Timeout | undefined;
  #stopped: Error | undefined;

  constructor(options: EngineOptions) {
    this.#options = options;
    this.#journal = new Journal(options.database);
    this.#presence = new Presence(this.#journal.file);
    this.#timers = new Timers(options.clock, (thread) => this.#expire(thread));
    this.#machines = new Machines(this.#journal);
    this.#interpreter = new Interpreter(this.#machines, options.clock);
  }

  async register(machine: Machine): Promise<void> {
    if (this.#machines.exists(machine.name)) return;
    const program = programOf(machine);
    this.#turn(() => this.#machines.add(machine.name, program));
  }

  async start({ machine, name }: ExecutionRef, input: JsonObject & { run: string }): Promise<void> {
    checkName("execution", name);
    const { run } = input;
    const execution: Execution = {
      id: idOf({ machine, name }),
      machine,
      name,
      run,
      parent: null,
      input: payloadOf(input),
      startedAt: this.#options.clock.now(),
      progress: { events: 0, transitions: 0 },
    };
    const known = this.#turn(() => {
      if (this.#journal.execution(execution.id)) return true;
      if (!this.#machines.exists(machine)) return false;
      if (!this.#journal.isRunning(run)) this.#own(run);
      if (this.#executes(run)) this.#interpreter.begin(execution);
      else {
        this.#journal.saveExecution(execution);
        this.#post(run, { kind: "start", execution: execution.id });
      }
      return true;
    });
    if (!known) throw new Error(`The machine ${machine} does not exist`);
  }

  async answer(token: string, output: JsonObject): Promise<void> {
    const payload = payloadOf(output);
    this.#turn(() => {
      if (this.#interpreter.threads.waitingFor(token)) return this.#interpreter.answer(token, payload);
      const run = this.#journal.runOfToken(token);
      if (run !== undefined) this.#post(run, { kind: "answer", token, output: payload });
    });
  }

  async stop(ref: ExecutionRef): Promise<void> {
    const id = idOf(ref);
    this.#turn(() => {
      if (this.#interpreter.threads.executions.has(id)) return this.#interpreter.abort([id]);
      const execution = this.#journal.execution(id);
      if (!execution || execution.progress.ending) return;
      // The owner may be dead, so record the abort here. A live owner reads the message before it writes again.
      this.#journal.abort(execution);
      this.#post(execution.run, { kind: "abort", execution: id });
    });
  }

  async status(ref: ExecutionRef): Promise<ExecutionStatus> {
    const execution = this.#journal.execution(idOf(ref));
    if (!execution) return "missing";
    if (execution.progress.ending) return execution.progress.ending.status;
    if (this.#hasLiveOwner(execution.run)) return "running";
    // Read again: the owner may have finished and exited since the first read.
    return this.#journal.execution(execution.id)?.progress.ending?.status ?? "suspended";
  }

  async machines(): Promise<string[]> {
    return this.#journal.machines();
  }

  async removeIfIdle(machine: string): Promise<boolean> {
    return this.#turn(() => this.#machines.removeIfIdle(machine));
  }

  /** Takes over a run whose owner is dead. It stays paused until `proceed`. Of several claimants, one wins. */
  claim(run: string): boolean {
    return this.#turn(() => {
      const owner = this.#journal.owner(run);
      if (owner === undefined || this.#presence.isAlive(owner)) return false;
      this.#own(run);
      this.#journal.forward(run, owner, this.#presence.id);
      this.#paused.add(run);
      return true;
    });
  }

  /** Gives up a run that was claimed and has not proceeded. It is suspended again. */
  release(run: string): void {
    if (this.#stopped || !this.#paused.has(run)) return;
    const nobody = randomUUID();
    this.#turn(() => {
      this.#journal.setOwner(run, nobody);
      this.#journal.forward(run, this.#presence.id, nobody);
      this.#paused.delete(run);
    });
  }

  /** Continues a claimed run: first what was sent to it meanwhile, then the calls that were in flight. */
  proceed(run: string): void {
    if (!this.#paused.has(run)) return;
    this.#turn(() => {
      this.#paused.delete(run);
      if (!this.owns(run)) return;
      for (const execution of this.#journal.executions(run)) {
        if (!execution.progress.ending) this.#interpreter.restore(execution, this.#journal.positions(execution.id));
      }
      this.#readMessages();
    });
  }

  /** Whether this engine owns the run. Ownership outlasts the run, until a process starts another execution for it. */
  owns(run: string): boolean {
    return !this.#stopped && this.#journal.owner(run) === this.#presence.id;
  }

  /** Resolves when no invocation or transition is in flight. */
  idle(): Promise<void> {
    return this.#activity.idle();
  }

  /** Every execution of a run, children included, with its counts and how it ended. */
  history(run: string): (ExecutionRef & Progress)[] {
    return this.#journal.executions(run).map(({ machine, name, progress }) => ({ machine, name, ...progress }));
  }

  /** Deletes all trace of a run. Does nothing while another process executes it. */
  forget(run: string): void {
    this.#turn(() => {
      if (!this.owns(run) && this.#journal.inUse(run) && this.#hasLiveOwner(run)) return;
      for (const execution of this.#interpreter.threads.executions.values()) {
        if (execution.run === run) this.#interpreter.threads.end(execution, { status: "aborted" });
      }
      this.#paused.delete(run);
      this.#save();
      this.#journal.forget(run);
    });
    this.#presence.sweep();
  }

  /** Stops at once, as a crash would. The engine's runs are suspended, and any call that would change them throws. */
  close(): void {
    this.#halt(new Error("The engine is closed"));
  }

  #turn<T>(action: () => T): T {
    if (this.#stopped) throw this.#stopped;
    let result: T;
    try {
      result = this.#journal.transaction(() => {
        this.#readMessages();
        const outcome = action();
        this.#save();
        return outcome;
      });
    } catch (cause) {
      throw this.#breakDown(cause);
    }
    for (const thread of this.#moved) this.#actOn(thread);
    this.#moved.clear();
    this.#pollWhileRunning();
    return result;
  }

  /** Takes a turn without a caller to throw to. A failure goes to `onError`. */
  #backgroundTurn(action: () => void = () => {}): void {
    if (this.#stopped) return;
    try {
      this.#turn(action);
    } catch (error) {
      if (!this.#stopped || !this.#options.onError) throw error;
    }
  }

  #save(): void {
    const { executions, threads } = this.#interpreter.threads.takeChanges();
    for (const execution of executions) this.#journal.saveExecution(execution);
    for (const thread of threads) {
      this.#journal.saveThread(thread);
      this.#moved.add(thread);
    }
  }

  #readMessages(): void {
    const messages = this.#messages();
    // Handle aborts first: they are already in the journal, and an aborted execution must not move again.
    this.#interpreter.abort(messages.flatMap(({ message }) => (message.kind === "abort" ? [message.execution] : [])));
    for (const { id, message } of messages) {
      this.#journal.removeMessage(id);
      if (message.kind === "answer") this.#interpreter.answer(message.token, message.output);
      if (message.kind !== "start") continue;
      const execution = this.#journal.execution(message.execution);
      if (execution && !execution.progress.ending) this.#interpreter.begin(execution);
    }
    this.#save();
  }

  #messages(): { id: number; message: Message }[] {
    return this.#journal.inbox(this.#presence.id).filter(({ run }) => !this.#paused.has(run));
  }

  #post(run: string, message: Message): void {
    const owner = this.#journal.owner(run) ?? "";
    this.#journal.post(run, owner, message);
    this.#presence.notify(owner);
  }

  /** Polls for messages only while an execution is running, because other processes send none at other times. */
  #pollWhileRunning(): void {
    if (this.#stopped || !this.#presence.spansProcesses || this.#interpreter.threads.executions.size === 0) {
      clearInterval(this.#poll);
      this.#poll = undefined;
      return;
    }
    this.#poll ??= setInterval(() => {
      if (this.#hasMessages()) this.#backgroundTurn();
    }, POLL_MS).unref();
  }

  #hasMessages(): boolean {
    try {
      return this.#messages().length > 0;
    } catch {
      // Let the turn run into the same error and report it.
      return true;
    }
  }

  #actOn(thread: Thread): void {
    if (this.#stopped) return;
    const { waiting } = thread.position;
    this.#timers.set(thread, "until" in waiting ? waiting.until : undefined);
    if (waiting.for === "function") this.#activity.defer(() => this.#call(thread, waiting));
  }

  async #call(thread: Thread, waiting: Waiting & { for: "function" }): Promise<void> {
    const isAwaited = (): boolean => thread.position.waiting === waiting;
    if (!isAwaited()) return;
    let settle: () => void;
    try {
      const result = await this.#options.invoke(structuredClone(waiting.payload));
      settle = () => this.#interpreter.returned(thread, result);
    } catch (error) {
      settle = () => this.#interpreter.threw(thread, error);
    }
    // Check again inside the turn, because the turn's messages may move the thread on.
    if (isAwaited()) this.#backgroundTurn(() => isAwaited() && settle());
  }

  #expire(thread: Thread): void {
    const { waiting } = thread.position;
    this.#backgroundTurn(() => thread.position.waiting === waiting && this.#interpreter.expire(thread));
  }

  #own(run: string): void {
    this.#presence.announce(() => this.#activity.defer(() => this.#backgroundTurn()));
    this.#journal.setOwner(run, this.#presence.id);
  }

  #executes(run: string): boolean {
    return this.owns(run) && !this.#paused.has(run);
  }

  #hasLiveOwner(run: string): boolean {
    const owner = this.#journal.owner(run);
    return owner !== undefined && this.#presence.isAlive(owner);
  }

  /** Stops the engine after a failed turn, because memory is now ahead of the journal, which was rolled back. */
  #breakDown(cause: unknown): Error {
    const message = `Cannot write the journal: ${messageOf(cause)}. Runs are suspended where they were, and can be resumed.`;
    const error = new UserError(message, { cause });
    this.#halt(error);
    this.#options.onError?.(error);
    return error;
  }

  #halt(reason: Error): void {
    this.#stopped ??= reason;
    this.#pollWhileRunning();
    this.#timers.clear();
    this.#activity.cancel();
    this.#presence.withdraw();
  }
}
