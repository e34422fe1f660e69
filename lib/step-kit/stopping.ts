import { systemClock } from "../base/clock.js";
import { UserError } from "../base/errors.js";
import { SECOND } from "../base/time.js";

// The reasons for which work is stopped early.

export class Cancelled extends UserError {}

export class TimedOut extends UserError {}

/** Thrown when a process was ended by its abort signal. */
export class Stopped extends UserError {
  constructor(
    reason: string,
    readonly tail: string,
  ) {
    super(reason);
  }
}

export function duration(seconds: number): string {
  return seconds >= 120 && seconds % 60 === 0 ? `${seconds / 60} minutes` : `${Math.ceil(seconds)} s`;
}

/** A signal that follows others and can be given a time limit. `release` it when the work is over. */
export class Limit {
  private readonly controller = new AbortController();
  private readonly releases: (() => void)[] = [];
  readonly signal = this.controller.signal;

  constructor(...parents: (AbortSignal | undefined)[]) {
    for (const parent of parents) if (parent) this.when(parent, () => this.controller.abort(parent.reason));
  }

  /** Aborts with a `TimedOut` once this long has passed since `start` aborted, or else from now. */
  after(seconds: number, message: string, start?: AbortSignal): this {
    const expire = (): void => this.controller.abort(new TimedOut(message));
    const count = (): void => {
      if (seconds <= 0) {
        expire();
        return;
      }
      const counting = new AbortController();
      this.releases.push(() => counting.abort(null));
      systemClock.sleep(seconds * SECOND, counting.signal).then(expire, () => {});
    };
    if (start) this.when(start, count);
    else count();
    return this;
  }

  release(): void {
    for (const release of this.releases.splice(0)) release();
  }

  private when(signal: AbortSignal, act: () => void): void {
    if (signal.aborted) {
      act();
      return;
    }
    signal.addEventListener("abort", act, { once: true });
    this.releases.push(() => signal.removeEventListener("abort", act));
  }
}

/** Rejects once the signal aborts, even if the work ignores the signal. */
export async function unlessAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  let giveUp = (): void => {};
  const aborted = new Promise<never>((_resolve, reject) => {
    giveUp = () => reject(signal.reason);
  });
  if (signal.aborted) giveUp();
  else signal.addEventListener("abort", giveUp);
  return Promise.race([work, aborted]).finally(() => signal.removeEventListener("abort", giveUp));
}
