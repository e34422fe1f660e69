import type { Json } from "../../base/json.js";
import { Limits } from "../../machine/asl.js";
import { type Ending, type Execution, type Position, type Thread, tokenOf, type Waiting } from "./execution.js";

interface Changes {
  executions: Set<Execution>;
  /** In order of first change, so that a removed thread comes before a new thread with the same path. */
  threads: Set<Thread>;
}

/** The running executions of this engine, as trees of threads. It notes every change for the journal. */
export class Threads {
  readonly executions = new Map<string, Execution>();
  /** By task token, or by the id of a child execution. */
  readonly #waiters = new Map<string, Thread>();
  #changes: Changes = { executions: new Set(), threads: new Set() };

  takeChanges(): Changes {
    const changes = this.#changes;
    this.#changes = { executions: new Set(), threads: new Set() };
    return changes;
  }

  waitingFor(key: string): Thread | undefined {
    return this.#waiters.get(key);
  }

  open(execution: Execution, state: string): Thread {
    return this.#add(execution, undefined, positionAt(state, execution.input));
  }

  fork(parent: Thread, state: string, input: Json): Thread {
    return this.#add(parent.execution, parent, positionAt(state, input));
  }

  /** Rebuilds an execution from the positions in the journal, by path. */
  restore(execution: Execution, positions: Map<string, Position>): void {
    const restoreAt = (path: string, parent?: Thread): boolean => {
      const position = positions.get(path);
      if (!position) return false;
      const thread = this.#add(execution, parent, position);
      while (restoreAt(`${path}/${thread.branches.length}`, thread));
      return true;
    };
    restoreAt("");
  }

  move(thread: Thread, state: string, input: Json): void {
    this.#reposition(thread, positionAt(state, input));
  }

  wait(thread: Thread, waiting: Waiting): void {
    this.#reposition(thread, { ...thread.position, waiting });
  }

  /** Once every branch has ended, removes them and returns their outputs. */
  gather(parent: Thread): Json[] | undefined {
    const outputs: Json[] = [];
    for (const { position } of parent.branches) {
      if (position.waiting.for !== "siblings") return undefined;
      outputs.push(position.waiting.output);
    }
    this.abandon(parent);
    return outputs;
  }

  /** Stops what the thread has started: its branches, or its child execution. */
  abandon(thread: Thread): void {
    const { waiting } = thread.position;
    const child = waiting.for === "child" ? this.executions.get(waiting.child) : undefined;
    if (child) this.end(child, { status: "aborted" });
    for (const branch of thread.branches) this.#remove(branch);
    thread.branches = [];
  }

  end(execution: Execution, ending: Ending): void {
    const { progress } = execution;
    progress.ending = ending;
    progress.events = Math.min(progress.events + 1, Limits.historyEvents);
    this.executions.delete(execution.id);
    if (execution.root) this.#remove(execution.root);
  }

  #add(execution: Execution, parent: Thread | undefined, position: Position): Thread {
    const path = parent ? `${parent.path}/${parent.branches.length}` : "";
    const thread: Thread = { execution, path, parent, branches: [], position, gone: false };
    if (parent) parent.branches.push(thread);
    else {
      execution.root = thread;
      this.executions.set(execution.id, execution);
    }
    this.#reposition(thread, position);
    return thread;
  }

  #remove(thread: Thread): void {
    this.abandon(thread);
    this.wait(thread, { for: "turn" });
    thread.gone = true;
  }

  #reposition(thread: Thread, position: Position): void {
    const [oldKey, newKey] = [keyOf(thread.position.waiting), keyOf(position.waiting)];
    if (oldKey !== undefined) this.#waiters.delete(oldKey);
    if (newKey !== undefined) this.#waiters.set(newKey, thread);
    thread.position = position;
    this.#changes.threads.add(thread);
    this.#changes.executions.add(thread.execution);
  }
}

function positionAt(state: string, input: Json): Position {
  return { state, input, enteredAt: 0, retries: [], waiting: { for: "turn" } };
}

function keyOf(waiting: Waiting): string | undefined {
  return waiting.for === "child" ? waiting.child : tokenOf(waiting);
}
