import { sha256 } from "../../base/hash.js";
import type { Retrier } from "../../machine/asl.js";

export function matches({ ErrorEquals }: { ErrorEquals: string[] }, error: string): boolean {
  return ErrorEquals.some(
    (name) => name === error || name === "States.ALL" || (name === "States.TaskFailed" && error !== "States.Timeout"),
  );
}

/** Milliseconds before the next attempt, or undefined if none is left. `seed` makes the jitter reproducible. */
export function retryDelay(retrier: Retrier, used: number, seed: string): number | undefined {
  const { IntervalSeconds = 1, BackoffRate = 2, MaxAttempts = 3, MaxDelaySeconds = Infinity } = retrier;
  if (used >= MaxAttempts) return undefined;
  const share =
    retrier.JitterStrategy === "FULL" ? Number.parseInt(sha256(`${seed} ${used}`).slice(0, 4), 16) / 0xffff : 1;
  return Math.round(1000 * share * Math.min(IntervalSeconds * BackoffRate ** used, MaxDelaySeconds));
}
