import type { Clock } from "../../control/ports.js";

/** At most one timer for each key. */
export class Timers<Key> {
  readonly #timers = new Map<Key, { until: number; controller: AbortController }>();

  constructor(
    private readonly clock: Clock,
    private readonly ring: (key: Key) => void,
  ) {}

  /** Replaces the key's timer. `undefined` clears it. */
  set(key: Key, until: number | undefined): void {
    const old = this.#timers.get(key);
    if (old?.until === until) return;
    old?.controller.abort();
    this.#timers.delete(key);
    if (until === undefined) return;

    const timer = { until, controller: new AbortController() };
    this.#timers.set(key, timer);
    this.clock.sleep(Math.max(0, until - this.clock.now()), timer.controller.signal).then(
      () => {
        if (this.#timers.get(key) !== timer) return;
        this.#timers.delete(key);
        this.ring(key);
      },
      () => {},
    );
  }

  clear(): void {
    for (const key of this.#timers.keys()) this.set(key, undefined);
  }
}
