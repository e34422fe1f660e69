import { expect } from "vitest";
import { mapValues } from "../../../lib/base/json.js";
import type { StepWork } from "../../../lib/plan/plan.js";
import { display, type Value } from "../../../lib/plan/value.js";
import type { Assignment, AwsRole, Checkout, CredentialGrant, RunnerService } from "../../../lib/step-kit/protocol.js";
import { type JobOptions, stepWork, TestJob } from "../../runner/harness.js";
import { temporaryFolder } from "../../support/folders.js";
import { type Files, gitRepository } from "../../support/git-repository.js";

export const HOME = { accountId: "100000000001", region: "us-east-1" };
export const STAGE = { accountId: "200000000002", region: "eu-west-1" };
export const IMPORTED = { accountId: "300000000003", region: "us-west-2" };

/** A role's access key is its account's id, which is how the emulator tells accounts apart. */
export function grant(role: AwsRole): CredentialGrant {
  const { accountId } = { home: HOME, stage: STAGE, import: IMPORTED }[role];
  const expiration = new Date(Date.now() + 3_600_000).toISOString();
  const credentials = {
    accessKeyId: accountId,
    secretAccessKey: "secret-key",
    sessionToken: "session-token",
    expiration,
  };
  return { kind: "temporary", credentials };
}

export function checkoutOf(files: Files): Checkout {
  const repository = gitRepository(temporaryFolder());
  return { kind: "remote", sha: repository.commit(files), url: `file://${repository.folder}` };
}

export interface StepOptions extends JobOptions {
  work?: Partial<StepWork>;
}

/** Takes a step through the real runner. As on AWS, each call has a fresh machine and only the state of the last. */
export class StepRun {
  readonly calls: TestJob[] = [];
  readonly blobFolder: string;

  constructor(
    private readonly type: string,
    private readonly params: Record<string, unknown>,
    private readonly options: StepOptions = {},
  ) {
    this.blobFolder = options.blobFolder ?? temporaryFolder();
  }

  get result() {
    return this.calls.at(-1)!.result;
  }

  get outputs() {
    expect(this.result.error ?? this.result.status).toBe("succeeded");
    return mapValues<Value, any>(this.result.outputs, display);
  }

  get error(): string {
    expect(this.result.status).toBe("failed");
    return this.result.error;
  }

  get log(): string {
    return this.calls.map((call) => call.log).join("");
  }

  /** `connect` gives the way to the control plane, where that is not a function call. */
  async call(phase: Assignment["phase"], connect?: (job: TestJob) => Promise<RunnerService>): Promise<this> {
    const state = this.calls.at(-1)?.result?.state;
    const assignment = {
      stage: "beta",
      home: HOME,
      target: STAGE,
      secondsLeft: 240,
      ...this.options.assignment,
      phase,
      state,
    };
    const work = stepWork(this.type, this.params, { needsAws: true, ...this.options.work });
    const job = new TestJob(work, { credentials: grant, ...this.options, assignment, blobFolder: this.blobFolder });
    this.calls.push(job);
    await job.run(await connect?.(job));
    return this;
  }

  /** Polls, without the delays, until the step ends or asks for approval. */
  async finish(): Promise<this> {
    if (this.calls.length === 0) await this.call("start");
    while (this.result.status === "polling") {
      expect(this.calls.length, this.log).toBeLessThan(40);
      await this.call("poll");
    }
    return this;
  }

  cancel(): void {
    this.calls.at(-1)!.cancel = true;
  }
}

export function runStep(...args: ConstructorParameters<typeof StepRun>): Promise<StepRun> {
  return new StepRun(...args).finish();
}

export function startStep(...args: ConstructorParameters<typeof StepRun>): Promise<StepRun> {
  return new StepRun(...args).call("start");
}
