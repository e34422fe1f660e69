import { existsSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { systemClock } from "../base/clock.js";
import { messageOf, Refused } from "../base/errors.js";
import type { Control } from "../control/control.js";
import type { ProcessNotifier } from "../control/events/outbox.js";
import { orchestrate } from "../control/flow/orchestrator.js";
import { runnerService } from "../control/jobs/runner-service.js";
import type { Accounts, Notifier } from "../control/ports.js";
import { followingRenames } from "../control/repositories/store.js";
import { runTicket } from "../runner/run-ticket.js";
import { builtInSteps } from "../steps/index.js";
import { localBlobs } from "./blobs.js";
import { type LocalCompute, localCompute } from "./compute.js";
import { openDatabase } from "./database.js";
import { EmbeddedEngine } from "./engine/index.js";
import { storageFault, watchedForFaults } from "./faults.js";
import { databaseFile } from "./home.js";
import { localRecords } from "./records.js";
import { type GivenSecret, localSecrets } from "./secrets.js";
import { localSettings } from "./settings.js";
import { localSource } from "./source/index.js";

export interface HostOptions {
  home: string;
  /** The environment that jobs inherit. */
  env: NodeJS.ProcessEnv;
  secrets?: GivenSecret[];
  aws?: boolean;
  skipWaits?: boolean;
  tags?: string[];
  jobs?: number;
  /** `owner/name` → the folder of its git repository. */
  repositories?: Record<string, string>;
  /** Do not create the state if it does not exist yet. */
  onlyReads?: boolean;
  warn?(message: string): void;
  notifier?(control: () => Control): Notifier;
}

/** Slipway on one machine: the control plane on the local ports. Any number of processes can open one home. */
export interface LocalHost {
  home: string;
  control: Control;
  engine: EmbeddedEngine;
  compute: LocalCompute;
  /** Aborted, with the cause, once the state can no longer be written. */
  broken: AbortSignal;
  /** Fires `change` when a run that this process executes ends, or asks something of a person. */
  events: EventTarget;
  /** The runs that this process has started, rollbacks included. */
  launched: Set<string>;
}

const DEFAULT_JOBS = 32;

const noAccounts: Accounts = {
  enabled: false,
  credentials: async () => ({ kind: "none" }),
  alarm: () => Promise.reject(new Refused("Reading an alarm takes --aws")),
};

export async function openLocalHost(options: HostOptions): Promise<LocalHost> {
  const { home, env, tags, jobs = DEFAULT_JOBS, repositories = {}, skipWaits } = options;
  const file = databaseFile(home);
  const database = openDatabase(options.onlyReads && !existsSync(file) ? ":memory:" : file);
  // Imported here, so that only `--aws` loads the AWS SDK.
  const aws = options.aws ? await (await import("./accounts.js")).ownAccounts(env) : undefined;
  const broken = new AbortController();
  const events = new EventTarget();
  const changed = (): void => void events.dispatchEvent(new Event("change"));
  const launched = new Set<string>();
  const clock = systemClock;
  const records = watchedForFaults(localRecords(database), (error) => broken.abort(error));

  const engine = new EmbeddedEngine({
    database,
    clock,
    invoke: (payload) =>
      orchestrate(control, payload).catch((error: unknown) => {
        // Stop on a storage fault: the state machine would retry for minutes, which looks like a hang.
        if (storageFault(error)) broken.abort(error);
        else options.warn?.(`${messageOf(error)} (trying again)`);
        throw error;
      }),
    onError: (error) => broken.abort(error),
  });
  const compute = localCompute({
    tags,
    jobs,
    async run(ticket, signal) {
      const machine = { workFolder: tmpdir(), cacheFolder: join(home, "cache"), env, installToolchains: false, signal };
      const knownSecrets = options.secrets?.map(({ value }) => value);
      await runTicket(ticket, runnerService(control), { ...machine, knownSecrets });
    },
  });
  const outside = options.notifier?.(() => control) ?? null;
  const notifier: ProcessNotifier = {
    outside,
    async publish(event) {
      if (event.type === "run_started" && event.run) launched.add(event.run);
      if (event.type === "run_ended" || event.type === "approval_required") changed();
      await outside?.publish(event);
    },
  };
  const control: Control = {
    clock,
    engine,
    compute,
    records,
    blobs: localBlobs(join(home, "blobs")),
    secrets: localSecrets({ records, clock, keyFile: join(home, "secrets.key"), given: options.secrets ?? [] }),
    source: followingRenames(records, localSource({ home, repositories })),
    accounts: aws?.accounts ?? noAccounts,
    settings: localSettings(env, { home: aws?.home, skipWaits }),
    steps: builtInSteps,
    notifier,
  };
  return { home, control, engine, compute, broken: broken.signal, events, launched };
}
