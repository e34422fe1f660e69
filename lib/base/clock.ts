/** Long sleeps are split: a delay beyond 32 bits fires at once, and a timer fires late after a laptop sleeps. */
const LONGEST_TIMER_MS = 30_000;

export const systemClock = {
  now: (): number => Date.now(),

  /** Rejects with the signal's reason. Most sleeps are time limits that get aborted, so aborting must be cheap. */
  sleep(milliseconds: number, signal?: AbortSignal): Promise<void> {
    const end = Date.now() + milliseconds;
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      let timer: NodeJS.Timeout | undefined;
      const abort = (): void => {
        clearTimeout(timer);
        reject(signal?.reason);
      };
      const wake = (): void => {
        if (Date.now() < end) {
          timer = setTimeout(wake, Math.min(end - Date.now(), LONGEST_TIMER_MS));
          return;
        }
        signal?.removeEventListener("abort", abort);
        resolve();
      };
      signal?.addEventListener("abort", abort, { once: true });
      wake();
    });
  },
};
