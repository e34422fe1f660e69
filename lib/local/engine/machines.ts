import type { JsonObject } from "../../base/json.js";
import type { Journal } from "./journal.js";
import { type Program, programOf } from "./program.js";

/** The registered machines. Each is parsed and checked once in a process. */
export class Machines {
  readonly #programs = new Map<string, Program>();

  constructor(private readonly journal: Journal) {}

  /** Asks the journal, because another process may have removed the machine. */
  exists(name: string): boolean {
    return this.journal.hasMachine(name);
  }

  add(name: string, program: Program): void {
    this.journal.addMachine(name, program.source);
    this.#programs.set(name, program);
  }

  program(name: string): Program {
    let program = this.#programs.get(name);
    if (!program) {
      program = programOf({ name, definition: JSON.parse(this.journal.definition(name) ?? "null") as JsonObject });
      this.#programs.set(name, program);
    }
    return program;
  }

  removeIfIdle(name: string): boolean {
    const removed = this.journal.removeIfIdle(name);
    if (removed) this.#programs.delete(name);
    return removed;
  }
}
