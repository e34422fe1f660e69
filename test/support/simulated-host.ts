import { setMaxListeners } from "node:events";
import { onTestFinished } from "vitest";
import { Forbidden, Refused } from "../../lib/base/errors.js";
import { MINUTE, SECOND } from "../../lib/base/time.js";
import type { Control, Settings } from "../../lib/control/control.js";
import { orchestrate } from "../../lib/control/flow/orchestrator.js";
import { reconcile } from "../../lib/control/flow/reconcile.js";
import { runnerService } from "../../lib/control/jobs/runner-service.js";
import type { AuditEvent } from "../../lib/control/model/event.js";
import type { Push } from "../../lib/control/model/push.js";
import { acceptPush } from "../../lib/control/operations/push.js";
import type { AlarmState, Compute, ExecutionRef, Ports } from "../../lib/control/ports.js";
import { localCompute } from "../../lib/local/compute.js";
import { openDatabase } from "../../lib/local/database.js";
import { EmbeddedEngine } from "../../lib/local/engine/index.js";
import { PushQueue } from "../../lib/local/push-queue.js";
import { localSettings } from "../../lib/local/settings.js";
import type { RunnerService } from "../../lib/step-kit/protocol.js";
import { builtInSteps } from "../../lib/steps/index.js";
import { type FaultPlan, InjectedFault, Life } from "./faults.js";
import { memoryBlobs, memoryRecords } from "./memory-ports.js";
import { memorySource } from "./memory-source.js";
import { type JobCall, type JobScript, runScripted } from "./scripted-runner.js";
import { VirtualClock } from "./virtual-clock.js";

// The clock cannot tell that a module is loading, so those that the control plane loads on demand come now.
await Promise.all([
  import("luxon"),
  import("../../lib/language/pipeline/changes.js"),
  import("../../lib/control/flow/advance-release.js"),
]);

/** A job with this tag is left to agents. */
export const AGENT_TAG = "on-premises";
const accepts: Compute["accepts"] = ({ tags }) => !tags.includes(AGENT_TAG);

export interface HostOptions {
  start?: number;
  settings?: Partial<Settings>;
  script?: JobScript;
  reconcileMs?: number;
}

/** The real control plane and embedded engine on a virtual clock, with scripted jobs and faults on request. */
abstract class SimulatedHost {
  readonly clock: VirtualClock;
  readonly records = memoryRecords();
  readonly blobs = memoryBlobs();
  readonly git = memorySource();
  /** By name. One that is not here is OK, and an `Error` is thrown at its reader. */
  readonly alarms = new Map<string, AlarmState | Error>();
  readonly calls: JobCall[] = [];
  readonly published: AuditEvent[] = [];
  /** What handlers threw, injected faults aside. */
  readonly errors: unknown[] = [];
  script: JobScript;
  faults: FaultPlan | undefined;
  onCall: (call: JobCall) => void = () => {};

  protected readonly database = openDatabase(":memory:");
  protected readonly settings: Settings;
  protected readonly reconcileMs: number;
  protected readonly closing = new AbortController();

  /** For looking, and for acting where no fault is wanted. */
  abstract readonly control: Control;
  /** What the webhook does with a push that it has verified. */
  abstract enqueue(push: Push): Promise<void>;
  /** The control plane as a request from outside reaches it, if anything listens. */
  abstract server(): Control | undefined;

  constructor({ start, settings, script = () => undefined, reconcileMs = MINUTE }: HostOptions) {
    this.clock = new VirtualClock(start);
    this.script = script;
    this.reconcileMs = reconcileMs;
    this.settings = { ...localSettings({}), heartbeatMs: 20 * SECOND, runnerSilenceMs: 3 * MINUTE, ...settings };
    setMaxListeners(0, this.closing.signal);
    onTestFinished(() => this.close());
  }

  close(): void {
    this.closing.abort();
  }

  get closed(): AbortSignal {
    return this.closing.signal;
  }

  /** By run, then by machine. */
  runningExecutions(): (ExecutionRef & { run: string })[] {
    const rows = this.database.prepare("SELECT record FROM engine_executions WHERE running ORDER BY run, id").all();
    return rows.map((row: any) => JSON.parse(row.record)).map(({ machine, name, run }) => ({ machine, name, run }));
  }

  protected newLife(): Life {
    return new Life(this.clock, (call, args) => this.faults?.(call, args));
  }

  protected controlOn({ engine, compute }: Pick<Ports, "engine" | "compute">, life?: Life): Control {
    const unused = () => Promise.reject(new Error("Scripted jobs use no secrets or credentials"));
    const ports: Omit<Ports, "clock"> = {
      engine,
      compute,
      records: this.records,
      blobs: this.blobs,
      source: this.git.port,
      secrets: {
        ...{ set: unused, delete: unused, list: unused, grant: unused },
        exists: async () => false,
        seal: async (text) => Buffer.from(text).toString("base64"),
        unseal: async (text) => Buffer.from(text, "base64").toString(),
      },
      accounts: {
        enabled: true,
        credentials: unused,
        alarm: async (_target, name) => {
          const state = this.alarms.get(name) ?? "OK";
          return state instanceof Error ? Promise.reject(state) : state;
        },
      },
      notifier: { publish: async (event) => void this.published.push(event) },
    };
    const seen = Object.entries(ports).map(([name, port]) => [name, life ? life.port(name, port) : port]);
    return { ...Object.fromEntries(seen), clock: this.clock, settings: this.settings, steps: builtInSteps };
  }

  runTicket(ticket: string, service: RunnerService, signal: AbortSignal): Promise<void> {
    const onCall = (call: JobCall) => {
      this.onCall(call);
      this.calls.push(call);
    };
    return runScripted(ticket, { clock: this.clock, service, signal, onCall, script: (job) => this.script(job) });
  }

  /** The runner protocol over a network: each request goes to the control plane that `reach` gives for it. */
  broker(reach: (method: keyof RunnerService) => Control | Promise<Control>): RunnerService {
    return new Proxy({} as RunnerService, {
      get:
        (_, method: "claim") =>
        async (...args: [any]) =>
          runnerService(await reach(method))
            [method](...args)
            .catch((error) => {
              if (!(error instanceof Forbidden || error instanceof Refused)) this.note(error);
              throw error;
            }),
    });
  }

  readonly note = (error: unknown): void => {
    if (error instanceof AggregateError) error.errors.forEach(this.note);
    else if (!(error instanceof InjectedFault || (error as Error).cause instanceof InjectedFault))
      this.errors.push(error);
  };

  protected noted<T>(work: Promise<T>): Promise<T> {
    work.catch(this.note);
    return work;
  }

  protected async repeat(signal: AbortSignal, work: () => Promise<void>): Promise<void> {
    while (
      await this.clock.sleep(this.reconcileMs, signal).then(
        () => true,
        () => false,
      )
    )
      await work().catch(this.note);
  }
}

export type { SimulatedHost };

const REDELIVERY_MS = 30 * SECOND;

/** As on AWS: the engine never dies, every handler is a process of its own, and runners outlive them. */
export class CloudHost extends SimulatedHost {
  readonly engine: EmbeddedEngine;
  readonly control: Control;
  /** While set, the reason why no runner can be started. */
  busy: string | undefined;
  readonly #compute: Compute;
  /** By ticket, which is also the handle: asked twice, AWS starts one task, and may run a function twice. */
  readonly #runners = new Map<string, { stop: AbortController; running: number }>();
  #pushes: Promise<void> = Promise.resolve();

  constructor(options: HostOptions = {}) {
    super({ ...options, settings: { runsCanSuspend: false, ...options.settings } });
    const orchestrator = { invoke: (payload: unknown) => this.noted(orchestrate(this.invocation(), payload)) };
    this.engine = new EmbeddedEngine({
      database: this.database,
      clock: this.clock,
      invoke: (payload) => this.#inNewProcess("orchestrator", orchestrator).invoke(payload),
    });
    this.#compute = {
      accepts,
      start: async ({ ticket }) => (this.busy ? { busy: this.busy } : this.#startRunner(ticket)),
      inspect: async (handle) => ({ state: this.#runners.get(handle)?.running ? "running" : "gone" }),
      stop: async (handle) => this.#runners.get(handle)?.stop.abort(),
    };
    this.control = this.controlOn({ engine: this.engine, compute: this.#compute });
    this.closing.signal.addEventListener("abort", () => this.engine.close());
    void this.repeat(this.closing.signal, () => reconcile(this.invocation()));
  }

  /** The control plane as one new Lambda invocation has it, faults included. */
  invocation(): Control {
    return this.faults ? this.controlOn(this.control, this.newLife()) : this.control;
  }

  server(): Control {
    return this.invocation();
  }

  /** One at a time, and each again until it has gone through, as a FIFO queue does. */
  async enqueue(push: Push): Promise<void> {
    const synthesize = (): Promise<void> =>
      this.noted(acceptPush(this.invocation(), push)).catch(() => this.clock.sleep(REDELIVERY_MS).then(synthesize));
    this.#pushes = this.#pushes.then(synthesize);
  }

  /** Ends every runner without a word, as a failed container does. */
  killRunners(): void {
    for (const { stop } of this.#runners.values()) stop.abort();
  }

  #inNewProcess<T extends object>(name: string, port: T): T {
    return this.faults ? this.newLife().port(name, port) : port;
  }

  #startRunner(ticket: string): { handle: string } {
    const runner = this.#runners.get(ticket) ?? { stop: new AbortController(), running: 0 };
    this.#runners.set(ticket, runner);
    runner.running++;
    const broker = this.broker(() => this.invocation());
    this.runTicket(ticket, this.#inNewProcess("runner", broker), runner.stop.signal)
      .catch(() => {})
      .finally(() => runner.running--);
    return { handle: ticket };
  }
}

/** One `slipway` process: it executes the runs that it starts or resumes, and its runners die with it. */
export interface LocalProcess {
  control: Control;
  engine: EmbeddedEngine;
  pushes: PushQueue;
  life: Life;
}

/** As on a laptop: any number of processes share one state, and any of them can be killed. */
export class LaptopHost extends SimulatedHost {
  readonly control: Control;
  /** When each process died. */
  readonly deaths: number[] = [];
  readonly #processes: LocalProcess[] = [];
  /** The oldest living process is the server, and this is when it became that. */
  #listeningSince = 0;

  constructor(options: HostOptions = {}) {
    super({ reconcileMs: 20 * SECOND, ...options });
    const engine = new EmbeddedEngine({ database: this.database, clock: this.clock, invoke: async () => null });
    this.control = this.controlOn({ engine, compute: localCompute({ tags: [], jobs: 1, run: async () => {} }) });
    this.closing.signal.addEventListener("abort", () => {
      for (const { life } of this.#processes) life.kill();
    });
  }

  /** Oldest first. */
  get living(): LocalProcess[] {
    return this.#processes.filter(({ life }) => !life.signal.aborted);
  }

  spawn(): LocalProcess {
    const life = this.newLife();
    setMaxListeners(0, life.signal);
    const engine = new EmbeddedEngine({
      database: life.journal(this.database),
      clock: this.clock,
      invoke: (payload) => this.noted(orchestrate(control, payload)),
      onError: this.note,
    });
    if (this.living.length === 0) this.#listeningSince = this.clock.now();
    life.signal.addEventListener("abort", () => {
      engine.close();
      this.deaths.push(this.clock.now());
      const older = this.#processes.slice(0, this.#processes.indexOf(process));
      if (older.every((other) => other.life.signal.aborted)) this.#listeningSince = this.clock.now();
    });
    const run = (ticket: string) => this.runTicket(ticket, runnerService(control), life.signal);
    const control: Control = {
      ...this.controlOn({ engine, compute: { ...localCompute({ tags: undefined, jobs: 100, run }), accepts } }, life),
      clock: { now: () => this.clock.now(), sleep: (ms) => this.clock.sleep(ms, life.signal) },
    };
    void this.repeat(life.signal, () => {
      const listeningSince = this.server() === control ? this.#listeningSince : undefined;
      const duties = { run: (id: string) => engine.owns(id), releases: true, listeningSince };
      return reconcile(control, duties);
    });
    const process = { control, engine, life, pushes: new PushQueue(control, { serves: () => true, warn() {} }) };
    this.#processes.push(process);
    return process;
  }

  server(): Control | undefined {
    return this.living[0]?.control;
  }

  async enqueue(push: Push): Promise<void> {
    const [server] = this.living;
    if (!server) throw new InjectedFault("No server is listening");
    await server.pushes.enqueue(push);
  }
}
