import { randomUUID } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import Libsql from "libsql";
import { codeOf } from "../../base/errors.js";

/** The engines in this process, each with a callback that tells it of a new message. */
const neighbours = new Map<string, () => void>();

/** A new lock file is briefly unlocked, so files younger than this are not swept. */
const SWEEP_AFTER_MS = 60_000;

/**
 * Tells which engines are alive. Each holds a lock on a file of its own, which the kernel frees the moment its process
 * dies. So there is no heartbeat for a sleeping laptop to miss, and no process id to be reused. Node cannot lock a
 * file, but SQLite can, on every platform.
 */
export class Presence {
  readonly id: string = randomUUID();
  readonly #folder: string | undefined;
  #lock: Libsql.Database | undefined;

  constructor(databaseFile: string) {
    this.#folder = databaseFile === "" ? undefined : `${databaseFile}-owners`;
  }

  /** False for a database in memory, which no other process can reach. */
  get spansProcesses(): boolean {
    return this.#folder !== undefined;
  }

  /** Marks this engine as alive. Call it before owning a run; a process that only reads need not. */
  announce(onMessage: () => void): void {
    if (neighbours.has(this.id)) return;
    if (this.#folder) {
      mkdirSync(this.#folder, { recursive: true, mode: 0o700 });
      this.#lock = new Libsql(join(this.#folder, this.id));
      this.#lock.exec("PRAGMA busy_timeout = 5000; PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE");
    }
    neighbours.set(this.id, onMessage);
  }

  withdraw(): void {
    neighbours.delete(this.id);
    if (!this.#folder || !this.#lock) return;
    this.#lock.close();
    this.#lock = undefined;
    rmSync(join(this.#folder, this.id), { force: true });
  }

  isAlive(id: string): boolean {
    if (neighbours.has(id)) return true;
    if (!this.#folder || !existsSync(join(this.#folder, id))) return false;
    const probe = new Libsql(join(this.#folder, id));
    try {
      probe.exec("PRAGMA schema_version");
      return false;
    } catch (error) {
      if (codeOf(error)?.startsWith("SQLITE_BUSY")) return true;
      throw error;
    } finally {
      probe.close();
    }
  }

  /** Wakes an engine in this process. An engine in another process finds its messages by polling. */
  notify(id: string): void {
    neighbours.get(id)?.();
  }

  /** Deletes the files of engines that were killed. */
  sweep(): void {
    if (!this.#folder || !existsSync(this.#folder)) return;
    for (const id of readdirSync(this.#folder)) {
      const file = join(this.#folder, id);
      const made = statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? Date.now();
      if (Date.now() - made > SWEEP_AFTER_MS && !this.isAlive(id)) rmSync(file, { force: true });
    }
  }
}
