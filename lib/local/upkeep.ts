import { setTimeout as sleep } from "node:timers/promises";
import { DAY } from "../base/time.js";
import { reconcile } from "../control/flow/reconcile.js";
import { sweep } from "../control/flow/sweep.js";
import { runTable } from "../control/runs/runs.js";
import { TableKeys } from "../control/store/keys.js";
import { Table } from "../control/store/table.js";
import type { LocalHost } from "./host.js";
import { pruneSnapshots } from "./source/snapshots.js";

const RECONCILE_MS = 500;
/** A longer gap means that the machine slept. Runners then get time for a heartbeat before they count as lost. */
const SLEPT_MS = 10_000;

/**
 * Reconciles until `signal` aborts. With `releases`, also carries out rollback policies, whose runs this process then
 * executes. `listens` means that agents can reach this process.
 */
export async function keepReconciling(
  { control, engine, broken }: LocalHost,
  options: { releases: boolean; listens?: boolean; signal: AbortSignal; onError(error: unknown): void },
): Promise<void> {
  const { releases, listens, signal, onError } = options;
  let listeningSince = listens ? Date.now() : undefined;
  while (!signal.aborted) {
    const before = Date.now();
    await sleep(RECONCILE_MS, undefined, { signal }).catch(() => {});
    const hasSlept = Date.now() - before > SLEPT_MS;
    if (hasSlept) listeningSince &&= Date.now();
    if (signal.aborted || hasSlept) continue;
    await reconcile(control, { run: (id) => engine.owns(id), releases, listeningSince }).catch(
      (error: unknown) => broken.aborted || onError(error),
    );
  }
}

/** Applies the retention period, at most once a day among all processes. */
export async function sweepIfDue({ control, engine, home }: LocalHost): Promise<void> {
  const now = control.clock.now();
  const sweeps = new Table<number>(control, TableKeys.sweeps);
  if (await sweeps.create("last", now)) return;
  if (!(await sweeps.update("last", (last = 0) => (now - last > DAY ? now : undefined)))) return;

  for (const run of await sweep(control)) engine.forget(run);
  const trees = (await runTable(control).all()).flatMap(({ source }) =>
    source.kind === "snapshot" ? source.tree : [],
  );
  await pruneSnapshots(home, trees);
}
