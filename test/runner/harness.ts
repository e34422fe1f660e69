import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Forbidden, Refused } from "../../lib/base/errors.js";
import type { Json } from "../../lib/base/json.js";
import type { ShellStep, ShellWork, StepWork } from "../../lib/plan/plan.js";
import { secretPath } from "../../lib/plan/scope.js";
import { literal, type Part, template, type Value } from "../../lib/plan/value.js";
import { type RunnerMachine, runTicket } from "../../lib/runner/run-ticket.js";
import type {
  Assignment,
  AwsRole,
  Checkout,
  CredentialGrant,
  RunnerService,
  StepReport,
} from "../../lib/step-kit/protocol.js";
import { temporaryFolder } from "../support/folders.js";

export const data = (value: Json): Part => ({ kind: "data", value });

export const secret = (name: string): Part => ({
  kind: "secret",
  ref: { scope: { kind: "global" }, name },
  source: `\${{ secrets.${name} }}`,
});

/** A template whose strings are the author's text. */
export function text(...pieces: (string | Part)[]): Value {
  return template(...pieces.map((piece): Part => (typeof piece === "string" ? { kind: "text", text: piece } : piece)));
}

export type StepDraft = string | Value | (Partial<Omit<ShellStep, "run">> & { run: string | Value });

export function shellWork(steps: StepDraft[], rest: Partial<ShellWork> = {}): ShellWork {
  return {
    kind: "shell",
    env: {},
    timeoutSeconds: 50,
    teardownSeconds: 20,
    steps: steps.map((draft, index) => {
      const step = typeof draft === "object" && "run" in draft ? draft : { run: draft };
      const run = typeof step.run === "string" ? literal(step.run) : step.run;
      const defaults = { enabled: true, when: "on_success", retries: 0, retryDelaySeconds: 0 } as const;
      return { name: `step ${index + 1}`, ...defaults, ...step, run };
    }),
    ...rest,
  };
}

/** Params that are not already a `Value` are literals. */
export function stepWork(type: string, params: Record<string, any>, rest: Partial<StepWork> = {}): StepWork {
  const values = Object.entries(params).map(([name, value]) => [name, value?.kind ? value : literal(value)]);
  return { kind: "step", type, params: Object.fromEntries(values), timeoutMinutes: 1, needsAws: false, ...rest };
}

export interface JobOptions {
  assignment?: Partial<Assignment>;
  /** Global secrets, by name. */
  secrets?: Record<string, string>;
  checkout?: Checkout;
  credentials?: (role: AwsRole) => CredentialGrant;
  machine?: Partial<RunnerMachine>;
  /** Share it between jobs that pass files on. */
  blobFolder?: string;
  /** The answer to `beginChange`, if it is no. */
  refusal?: string;
}

/** One job and the control plane that it talks to, in memory. Its processes find a scratch folder in `$OUT`. */
export class TestJob {
  readonly out = temporaryFolder();
  readonly chunks: Buffer[] = [];
  readonly warnings: string[] = [];
  readonly beats: StepReport[][] = [];
  readonly assignment: Assignment;
  readonly machine: RunnerMachine;
  readonly service: RunnerService;
  readonly blobFolder: string;
  changesBegun = 0;
  cancel = false;
  dead = false;
  result: any;

  constructor(work: StepWork | ShellWork, options: JobOptions = {}) {
    const home = temporaryFolder();
    this.blobFolder = options.blobFolder ?? join(home, "blobs");
    this.assignment = {
      ...{ run: "run-1", name: "demo", stage: null, jobKey: "job", jobName: "Job", jobId: "job-1", sha: null, work },
      placement: { compute: "task", size: "small", architecture: "linux/amd64", toolchains: [], tags: [] },
      home: { accountId: "000000000000", region: "us-east-1" },
      ...{ terraformStateBucket: "state", phase: "start", secondsLeft: 50, inlinePollSeconds: 0, heartbeatMs: 30 },
      ...{ blobPrefix: "runs/run-1/job/", neededArtifacts: {} },
      ...options.assignment,
    };
    this.machine = {
      ...{ workFolder: join(home, "work"), cacheFolder: join(home, "cache"), installToolchains: false },
      ...options.machine,
      env: { ...process.env, OUT: this.out, ...options.machine?.env },
    };
    const values = Object.entries(options.secrets ?? {}).map(([name, value]) => [
      secretPath({ scope: { kind: "global" }, name }),
      value,
    ]);
    const alive = async <T>(answer: () => T): Promise<T> => {
      if (this.dead) throw new Forbidden("The ticket is dead");
      return answer();
    };
    this.service = {
      claim: () => alive(() => this.assignment),
      heartbeat: (_pass, steps) =>
        alive(() => {
          if (steps) this.beats.push(steps);
          return { cancel: this.cancel };
        }),
      beginChange: () =>
        alive(() => {
          if (options.refusal) throw new Refused(options.refusal);
          this.changesBegun++;
        }),
      appendLog: (_pass, sequence, chunk) =>
        alive(() => {
          this.chunks[sequence] = Buffer.from(chunk);
        }),
      secrets: () => alive(() => ({ kind: "values", values: Object.fromEntries(values) })),
      credentials: (_pass, role) => alive(() => options.credentials?.(role) ?? { kind: "none" }),
      checkout: () => alive(() => options.checkout ?? { kind: "empty" }),
      warn: (_pass, message) => alive(() => void this.warnings.push(message)),
      blob: (_pass, key) => alive(() => ({ kind: "file", path: join(this.blobFolder, key) })),
      next: async () => ({ kind: "none" }),
      finish: (_pass, result) =>
        alive(() => {
          this.result = result;
        }),
    };
  }

  get log(): string {
    return Buffer.concat(this.chunks).toString();
  }

  /** The lines of a file in `$OUT`. */
  lines(name = "trace"): string[] {
    const file = join(this.out, name);
    return existsSync(file) ? readFileSync(file, "utf8").split("\n").slice(0, -1) : [];
  }

  async run(service = this.service): Promise<this> {
    await runTicket("ticket", service, this.machine);
    return this;
  }
}

export function runJob(work: StepWork | ShellWork, options?: JobOptions): Promise<TestJob> {
  return new TestJob(work, options).run();
}

/** A zombie counts as ended. */
export function isAlive(pid: number | string): boolean {
  try {
    process.kill(Number(pid), 0);
    return process.platform !== "linux" || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}

export const PATIENTLY = { timeout: 30_000, interval: 20 };
