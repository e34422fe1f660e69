import pLimit from "p-limit";
import { messageOf } from "../base/errors.js";
import { sha256 } from "../base/hash.js";
import type { Compute } from "../control/ports.js";

export interface LocalComputeOptions {
  /** The tags that this machine offers. Undefined accepts any job. */
  tags: string[] | undefined;
  jobs: number;
  run(ticket: string, signal: AbortSignal): Promise<void>;
}

export interface LocalCompute extends Compute {
  /** Resolves when every runner has cleaned up. */
  idle(): Promise<void>;
  /** Stops the runners, which clean up and fail their jobs with this reason, and starts no more. */
  shutDown(reason: string): void;
}

/** Runs tickets inside this process, a few at a time. */
export function localCompute({ tags, jobs, run }: LocalComputeOptions): LocalCompute {
  const limit = pLimit(jobs);
  const stopping = new AbortController();
  const runners = new Map<string, { started: boolean; done?: Promise<void> }>();
  const failures = new Map<string, string>();

  return {
    accepts: (placement) => tags === undefined || placement.tags.every((tag) => tags.includes(tag)),

    async start({ ticket }) {
      // Start one runner for each ticket: a second would lose the claim, and its exit would look like a lost job.
      const handle = sha256(ticket);
      if (runners.has(handle)) return { handle };
      const runner: { started: boolean; done?: Promise<void> } = { started: false };
      runners.set(handle, runner);
      runner.done = limit(async () => {
        runner.started = true;
        if (!stopping.signal.aborted) await run(ticket, stopping.signal);
      })
        .catch((error: unknown) => void failures.set(handle, messageOf(error)))
        .finally(() => runners.delete(handle));
      return { handle };
    },

    async inspect(handle) {
      const runner = runners.get(handle);
      if (runner === undefined)
        return { state: "gone", reason: failures.get(handle) ?? "the process that ran it has died" };
      return runner.started
        ? { state: "running" }
        : { state: "pending", reason: `Waiting for one of this machine's ${jobs} job slots` };
    },

    // No signal is needed: a runner learns from its next heartbeat that its job has ended.
    async stop(handle) {
      failures.delete(handle);
    },

    async idle() {
      while (runners.size > 0) await Promise.all([...runners.values()].map(({ done }) => done));
    },

    shutDown: (reason) => stopping.abort(new Error(reason)),
  };
}
