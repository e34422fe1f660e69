import type { Control } from "../../../lib/control/control.js";
import type { Run } from "../../../lib/control/model/run.js";
import type { RunSummary } from "../../../lib/control/model/views.js";
import { summaryOf } from "../../../lib/control/views/runs.js";
import { memoryRecords, type Write } from "../../support/memory-ports.js";
import type { SimulatedHost } from "../../support/simulated-host.js";
import type { Served, World } from "./world.js";

interface Watch {
  /** Reads the view again, noting the partitions and records that it takes. */
  refresh(): Promise<void>;
  check(): void;
  /** Undefined until the first reading. */
  reads?: Set<string>;
}

/**
 * Reads Slipway's views after every write and every change of the world. It replays the writes into a copy of the
 * store, so that a view shows one moment, and so that looking holds nobody up and hides no race.
 */
export class Observer {
  /** The moment that is being checked: its time, its world and its runs, oldest first. */
  time = 0;
  served: Served;
  readonly runs = new Map<string, RunSummary>();
  onRelease: (id: string) => void = () => {};

  readonly #copy = memoryRecords();
  readonly #watches: Watch[] = [];
  #backlog = Promise.resolve();

  constructor(
    private readonly host: SimulatedHost,
    world: World,
  ) {
    this.served = world.now;
    host.records.onWrite((write) => this.inTurn(() => this.#written(write)));
    world.onChange = () => {
      const { now } = world;
      this.inTurn(() => {
        this.served = now;
        for (const watch of this.#watches) watch.check();
      });
    };
  }

  /** Does this once all that has happened so far is checked, and nothing later is. */
  inTurn(work: () => void | Promise<void>): Promise<void> {
    const time = this.host.clock.now();
    this.#backlog = this.#backlog
      .then(() => {
        this.time = time;
        return work();
      })
      .catch((error) => void this.host.errors.push(error));
    return this.#backlog;
  }

  /** `check` is called whenever the view, the world or a run may have changed. */
  watch<View>(read: (control: Control) => Promise<View | undefined>, check: (view: View) => void): void {
    let view: View | undefined;
    const watch: Watch = {
      refresh: async () => {
        watch.reads = new Set();
        view = await read(this.#reader(watch.reads));
      },
      check: () => view !== undefined && check(view),
    };
    this.#watches.push(watch);
  }

  async #written(write: Write): Promise<void> {
    const { partition, sort, row } = write;
    this.#copy.apply(write);
    if (partition === "runs" && row) this.runs.set(sort, summaryOf((row.value as unknown as { data: Run }).data));
    if (partition === "releases" && row?.version === 1) this.onRelease(sort);
    for (const watch of this.#watches) {
      const stale = !watch.reads || watch.reads.has(partition) || watch.reads.has(`${partition} ${sort}`);
      if (stale) await watch.refresh();
      if (stale || partition === "runs") watch.check();
    }
  }

  #reader(reads: Set<string>): Control {
    const refuse = () => Promise.reject(new Error("A view wrote to the store"));
    return {
      ...this.host.control,
      clock: { now: () => this.time, sleep: () => Promise.reject(new Error("A view slept")) },
      records: {
        put: refuse,
        delete: refuse,
        get: (key) => {
          reads.add(`${key.partition} ${key.sort}`);
          return this.#copy.get(key);
        },
        query: (query) => {
          reads.add(query.partition);
          return this.#copy.query(query);
        },
      },
    };
  }
}
