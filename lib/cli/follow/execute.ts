import { Refused } from "../../base/errors.js";
import { cancelRun } from "../../control/flow/cancel.js";
import { decide } from "../../control/operations/decide.js";
import { activeReleases } from "../../control/releases/store.js";
import type { LocalHost } from "../../local/host.js";
import { keepReconciling, sweepIfDue } from "../../local/upkeep.js";
import { localUser, warnOn } from "../connection/local.js";
import type { Cli } from "../terminal/cli.js";
import { INTERRUPTED, onStopSignal } from "../terminal/signals.js";
import { localFeed } from "./feed.js";
import { watchRuns } from "./watch.js";

/** `fail` reports an error in work that goes on after the start. */
type Start = (fail: (error: unknown) => void) => Promise<{ id: string; release?: string | null }[]>;

/** Returns a sleep function that wakes early on a change, including a change since the previous sleep. */
function untilChange({ events }: LocalHost, finished: AbortSignal): (milliseconds: number) => Promise<void> {
  let changed = false;
  let wake = (): void => {};
  const onChange = (): void => {
    changed = true;
    wake();
  };
  events.addEventListener("change", onChange);
  finished.addEventListener("abort", () => events.removeEventListener("change", onChange));
  return async (milliseconds) => {
    if (!changed) {
      await new Promise<void>((resolve) => {
        const timer = setTimeout(resolve, milliseconds);
        wake = () => {
          clearTimeout(timer);
          resolve();
        };
      });
    }
    await new Promise((resolve) => setImmediate(resolve));
    changed = false;
  };
}

/** Starts runs in this process, then executes and shows them, and any rollback they cause, until all have ended. */
export async function execute(cli: Cli, host: LocalHost, options: { approve?: boolean }, start: Start): Promise<void> {
  const { control, engine, compute } = host;
  const actor = localUser(cli);
  const failure = new AbortController();
  const fail = (error: unknown): void => failure.abort(error);
  const finished = new AbortController();
  const ids = new Set<string>();
  const cancelled = new Set<string>();
  let interrupts = 0;

  const isOwn = (id: string): boolean => host.launched.has(id) || engine.owns(id);

  async function cancelAll(): Promise<void> {
    for (const id of ids) {
      // A rollback that another process executes is only followed.
      if (cancelled.has(id) || !isOwn(id)) continue;
      cancelled.add(id);
      await cancelRun(control, id, actor, "interrupted").catch(
        (error: unknown) => error instanceof Refused || fail(error),
      );
    }
  }

  function onInterrupt(): void {
    // Exiting also ends the jobs' processes.
    if (++interrupts > 1 || (ids.size > 0 && ![...ids].some(isOwn))) process.exit(INTERRUPTED);
    cli.stderr.write("\nCancelling, and cleaning up. Interrupt again to leave at once.\n");
    void cancelAll();
  }

  const stopListening = onStopSignal(onInterrupt);
  try {
    const started = await start(fail);
    for (const { id } of started) ids.add(id);
    const release = started.find((run) => run.release)?.release;
    const onError = warnOn(cli);
    void keepReconciling(host, { releases: Boolean(release), signal: finished.signal, onError });

    await watchRuns(cli, {
      feed: localFeed(control),
      approve: options.approve === true,
      decide: ({ id, digest }, verdict) => decide(control, { approval: id, verdict, actor, digest }),
      pause: untilChange(host, finished.signal),
      onInterrupt,
      async runs() {
        host.broken.throwIfAborted();
        failure.signal.throwIfAborted();
        // A release stays active through the delay before its rollback.
        const more = release ? interrupts === 0 && (await activeReleases(control).get(release)) !== undefined : false;
        for (const id of host.launched) ids.add(id);
        if (interrupts > 0) await cancelAll();
        return { ids: [...ids], more };
      },
    });
    await Promise.all([engine.idle(), compute.idle()]);
    await sweepIfDue(host).catch(onError);
    if (interrupts > 0) cli.exitCode = INTERRUPTED;
  } finally {
    finished.abort();
    compute.shutDown("Slipway stopped");
    await compute.idle();
    engine.close();
    stopListening();
  }
}
