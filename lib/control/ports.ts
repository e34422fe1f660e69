import type { Readable } from "node:stream";
import type { Json, JsonObject } from "../base/json.js";
import type { Machine } from "../machine/asl.js";
import type { MachineHost } from "../machine/protocol.js";
import type { Job, Placement, Target } from "../plan/plan.js";
import type { Scope, SecretRef } from "../plan/scope.js";
import type { SourceTree } from "../plan/source-tree.js";
import type { AwsRole, BlobAccess, Checkout, CredentialGrant, Pass, SecretGrant } from "../step-kit/protocol.js";
import type { AuditEvent } from "./model/event.js";
import type { Commit, SourceRef } from "./model/source.js";

export interface RecordKey {
  partition: string;
  sort: string;
}

export interface StoredRecord extends RecordKey {
  /** Counts the writes, from 1. */
  version: number;
  value: Json;
}

export interface RecordQuery {
  partition: string;
  prefix?: string;
  /** Continues beyond this sort key. */
  after?: string;
  limit?: number;
  descending?: boolean;
}

/** Only what DynamoDB gives. Reads are consistent, keys sort by their UTF-8 bytes, and a record is at most 400 KB. */
export interface Records {
  get(key: RecordKey): Promise<StoredRecord | undefined>;
  /** Writes only if the record's version is `expected`, where 0 means absent. Says whether it wrote. */
  put(key: RecordKey, value: Json, expected: number): Promise<boolean>;
  delete(key: RecordKey): Promise<void>;
  /** One page. `next` is the `after` of the following one, and a page before the last may be short or empty. */
  query(query: RecordQuery): Promise<{ records: StoredRecord[]; next?: string }>;
}

/** Keys are paths of letters, digits and `._-`. A blob appears whole or not at all. */
export interface Blobs {
  put(key: string, content: Uint8Array | Readable): Promise<void>;
  get(key: string): Promise<Uint8Array | undefined>;
  /** Throws `NotFound`. */
  open(key: string): Promise<Readable>;
  size(key: string): Promise<number | undefined>;
  /** The keys under a prefix that ends in `/`, in order. */
  list(prefix: string, options?: { after?: string; limit?: number }): Promise<string[]>;
  /** One blob, or all under a prefix that ends in `/`. */
  delete(keyOrPrefix: string): Promise<void>;
  /** Lets a runner or a browser move the bytes itself, for a few minutes. */
  access(key: string, mode: "read" | "write"): Promise<BlobAccess>;
}

/** No method gives the control plane a user's secret: `grant` is for the runner. */
export interface Secrets {
  set(ref: SecretRef, value: string): Promise<void>;
  /** Returns whether the secret existed. */
  delete(ref: SecretRef): Promise<boolean>;
  list(scope: Scope): Promise<{ name: string; updatedAt: string }[]>;
  /** `inOneStage` says that the run has no other stage, so that a secret given without a stage can only be for it. */
  exists(ref: SecretRef, inOneStage?: boolean): Promise<boolean>;
  grant(refs: SecretRef[], jobId: string, inOneStage?: boolean): Promise<SecretGrant>;
  /** Encrypts what a job produced. */
  seal(plaintext: string): Promise<string>;
  unseal(ciphertext: string): Promise<string>;
}

export interface ExecutionRef {
  machine: string;
  name: string;
}

/** `suspended`: its process has died, which happens only on a laptop. */
export type ExecutionStatus = "running" | "suspended" | "succeeded" | "failed" | "aborted" | "missing";

export interface Engine {
  host: MachineHost;
  /** Does nothing if the machine exists. */
  register(machine: Machine): Promise<void>;
  /** Does nothing if the name has been used. Locally, whichever process owns `input.run` executes it. */
  start(execution: ExecutionRef, input: JsonObject & { run: string }): Promise<void>;
  /** A token that is closed or unknown is no error. */
  answer(token: string, output: JsonObject): Promise<void>;
  /** Stops child executions too, and runs no Catch. Stopping an ended or missing execution is no error. */
  stop(execution: ExecutionRef): Promise<void>;
  status(execution: ExecutionRef): Promise<ExecutionStatus>;
  machines(): Promise<string[]>;
  /** Deletes a machine unless it has a running execution. */
  removeIfIdle(machine: string): Promise<boolean>;
}

export interface ComputeRequest {
  ticket: string;
  /** For the console and logs. */
  jobId: string;
  placement: Placement;
  /** A backstop: the runner enforces the real limit. */
  timeoutSeconds: number;
}

export interface Compute {
  /** Whether this host's own runners have the job's tags. If not, the job waits for an agent. */
  accepts(placement: Placement): boolean;
  /** Starts a runner. `busy` gives a temporary reason, and the start is retried; a `UserError` fails the job. */
  start(request: ComputeRequest): Promise<{ handle: string } | { busy: string }>;
  /** `reason` says why a runner is pending or gone. `passing` marks a transient failure that is worth a retry. */
  inspect(handle: string): Promise<{ state: "pending" | "running" | "gone"; reason?: string; passing?: boolean }>;
  stop(handle: string): Promise<void>;
  /** Whether such a runner may take another job after its own: it has no time limit, and asks for the next ticket. */
  canGoOn?(placement: Placement): boolean;
  /** A job fails if it has no runner after this long. Absent where jobs wait only for each other. */
  queueLimitMs?: number;
  /** Absent where nobody but its runner can read a ticket. */
  identities?: RunnerIdentities;
}

export interface RunnerIdentities {
  /** Whether others can read the ticket of such a runner, which must therefore prove who it is. */
  areNeededFor(placement: Placement): boolean;
  /** Throws `Refused` unless the runner with this handle made `proof`, and made it for this pass. */
  check(handle: string, pass: Pass, proof: string): Promise<void>;
}

/** Methods throw `NotFound` for a repository or commit that is not there. */
export interface Source {
  tree(ref: Exclude<SourceRef, { kind: "none" }>): Promise<SourceTree>;
  /** The commit that a branch, tag or hash names. */
  commit(repository: string, ref: string): Promise<Commit>;
  /** Where `head` stands from `base`, and the commits that it adds, newest first and at most 100. */
  compare(
    repository: string,
    base: string,
    head: string,
  ): Promise<{ relation: "ahead" | "behind" | "identical" | "diverged"; commits: Commit[] }>;
  checkout(ref: SourceRef): Promise<Checkout>;
  /** The bytes of an asset of a release. */
  releaseAsset(repository: string, tag: string, name: string): Promise<Readable>;
}

export interface Clock {
  /** Milliseconds since 1970. */
  now(): number;
  /** Sleeps for any length of time. Rejects when `signal` aborts. */
  sleep(milliseconds: number, signal?: AbortSignal): Promise<void>;
}

export interface JobIdentity {
  project: string;
  jobId: string;
  pipeline: string;
  stage: string | null;
  target?: Target;
  job: Job;
  /** For a Terraform job: the pipelines whose state it may read in this stage, with the `state_key`s that they set. */
  readsStateOf?: { pipeline: string; keys: string[] }[];
}

export type AlarmState = "OK" | "ALARM" | "INSUFFICIENT_DATA" | "missing";

/** The accounts that pipelines deploy to. */
export interface Accounts {
  /** Whether jobs may call AWS at all. */
  enabled: boolean;
  /** Whether they do so as the user, and not in the roles that `slipway bootstrap` makes. */
  ownCredentials?: boolean;
  credentials(job: JobIdentity, role: AwsRole): Promise<CredentialGrant>;
  alarm(target: Target, name: string): Promise<AlarmState>;
}

/** Hands an event to the integrations without waiting for delivery. The notifier retries failed deliveries itself. */
export interface Notifier {
  publish(event: AuditEvent): Promise<void>;
}

export interface Ports {
  records: Records;
  blobs: Blobs;
  secrets: Secrets;
  engine: Engine;
  compute: Compute;
  source: Source;
  clock: Clock;
  accounts: Accounts;
  notifier: Notifier;
}
