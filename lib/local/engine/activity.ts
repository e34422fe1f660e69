/** Counts the work in flight, so that others can wait for its end. */
export class Activity {
  #count = 0;
  readonly #watchers: (() => void)[] = [];
  readonly #immediates = new Set<NodeJS.Immediate>();

  /** Runs `work` from the event loop: never inside its caller, and never starving I/O. It must not reject. */
  defer(work: () => void | Promise<void>): void {
    this.#count++;
    const immediate = setImmediate(async () => {
      this.#immediates.delete(immediate);
      await work();
      if (--this.#count === 0) this.#release();
    });
    this.#immediates.add(immediate);
  }

  idle(): Promise<void> {
    return this.#count <= 0 ? Promise.resolve() : new Promise((resolve) => this.#watchers.push(resolve));
  }

  /** Drops the work that has not begun, and stops waiting for the work that has. */
  cancel(): void {
    for (const immediate of this.#immediates) clearImmediate(immediate);
    this.#count = 0;
    this.#release();
  }

  #release(): void {
    for (const watcher of this.#watchers.splice(0)) watcher();
  }
}
