import type { z } from "zod";
import type { Json } from "../base/json.js";
import type { StepSpec } from "../plan/catalog.js";
import type { StepWork } from "../plan/plan.js";
import type { Script } from "../plan/value.js";
import type { ApprovalRequiredOutput, StepOutput, SuccessOutput } from "../sdk/outputs.js";
import type { Assignment, AwsRole, StoredFile } from "./protocol.js";

export interface ProcessOptions {
  /** By default the job's scratch folder. */
  cwd?: string;
  /** Added to the job's environment. */
  env?: Record<string, string>;
  /** Gives the process this role's credentials, which renew themselves, and its region. */
  role?: AwsRole;
  stdin?: string;
  /** Returns standard output, unmasked, and keeps it out of the log. */
  capture?: boolean;
  /** Ends the process early, as a cancel does. */
  signal?: AbortSignal;
  /** On a stop, first send one SIGINT to the process alone and wait this long, then end its whole tree. */
  interruptSeconds?: number;
}

export interface ProcessResult {
  /** 128 plus the signal's number if a signal ended the process. */
  exitCode: number;
  stdout: string;
  /** The last lines that were logged, masked, for an error message. */
  tail: string;
}

/** What an AWS SDK client's constructor takes. */
export interface AwsClientConfig {
  region: string;
  credentials?: () => Promise<{
    accessKeyId: string;
    secretAccessKey: string;
    sessionToken?: string;
    expiration?: Date;
  }>;
}

/** What the runner offers a step during one call. */
export interface StepContext {
  assignment: Assignment & { work: StepWork };
  /** Aborted on a cancel, and when the step's time is up. */
  signal: AbortSignal;
  /** A private folder for this call. */
  scratch: string;
  /** A folder that outlives the call on this machine, for downloads and unpacked builds. */
  cache: string;
  /** Writes a line to the job's log, with secrets masked. */
  log(line: string): void;
  /** From now on this text is masked, and an output that holds it is stored as a secret. */
  addSecret(text: string): void;
  holdsSecret(text: string): boolean;
  /** A private checkout of the revision, made on first use. */
  workspace(): Promise<string>;
  /** Runs a program with no shell. Throws if it is not installed, and once it has been ended by `signal`. */
  exec(command: string, args: string[], options?: ProcessOptions): Promise<ProcessResult>;
  /** Runs a script under `bash -eo pipefail`, with the job's toolchains. */
  bash(script: Script, options?: ProcessOptions): Promise<ProcessResult>;
  /** The region is the stage's for `stage`, and the CI/CD account's otherwise. Throws where AWS is not allowed. */
  aws(role: AwsRole): Promise<AwsClientConfig>;
  /** A step that plans first calls this just before the change. A refusal throws `Cancelled`, which cancels the job. */
  beginChange(): Promise<void>;
  upload(file: string, blob: string): Promise<StoredFile>;
  download(blob: string, file: string): Promise<void>;
}

/** The SDK's results, with two additions. */
export type BuiltInOutput<S> =
  | StepOutput<S>
  /** `sensitive` names outputs to store as secrets. */
  | (SuccessOutput & { sensitive: string[] })
  /** `state` comes back to `run` or `trigger` once the request is approved. */
  | (ApprovalRequiredOutput & { state: S });

/** A step's params as it receives them: parsed, with each script in place of its text. */
type Params<Schema extends z.ZodObject, Scripts extends string> = Omit<z.output<Schema>, Scripts> & {
  [Name in Scripts]?: Script;
};

/**
 * A built-in step's methods, which mirror a custom step's. The first call goes to `prepare` if there is one, else to
 * `run` or `trigger`. A thrown message becomes the job's error. A type that the control plane runs has no methods.
 */
export interface StepMethods<P, S> {
  prepare?(params: P, context: StepContext): Promise<BuiltInOutput<S>>;
  run?(params: P, context: StepContext, prepared?: S): Promise<BuiltInOutput<S>>;
  trigger?(params: P, context: StepContext, prepared?: S): Promise<BuiltInOutput<S>>;
  poll?(params: P, context: StepContext, state: S): Promise<BuiltInOutput<S>>;
  /** Called in place of `poll` after a cancel or timeout, to stop what `trigger` started. */
  abort?(params: P, context: StepContext, state: S): Promise<void>;
}

export type BuiltInStep = StepSpec & StepMethods<unknown, Json>;

export function defineStep<Schema extends z.ZodObject, S extends Json = never, Scripts extends string = never>(
  step: Omit<StepSpec, "params" | "scripts"> & { params: Schema; scripts?: Scripts[] } & StepMethods<
      NoInfer<Params<Schema, Scripts>>,
      S
    >,
): BuiltInStep {
  return step as BuiltInStep;
}
