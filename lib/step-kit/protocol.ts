import type { Placement, ShellWork, StepWork, Target } from "../plan/plan.js";
import type { Value } from "../plan/value.js";

// How a runner talks to the control plane: function calls on a laptop, HTTP from AWS and from agents.

/**
 * A runner's credentials. The ticket names one call of one job. The runner generates `key`, and the first key to claim
 * the ticket owns it.
 */
export interface Pass {
  ticket: string;
  key: string;
}

/** One call of a job. A step that asks for approval or polls takes several, each with its own ticket. */
export interface Assignment {
  run: string;
  /** The plan's name. */
  name: string;
  stage: string | null;
  jobKey: string;
  jobName: string;
  /** The same for every call of one attempt at this job in this run, and fit for an AWS idempotency token. */
  jobId: string;
  sha: string | null;
  /** Whether the run is a rollback. Absent in a blueprint's job. */
  rollback?: boolean;
  /** The job's work, with `output` parts filled in and `sealed` parts opened. */
  work: StepWork | ShellWork;
  /** The names of this step's outputs that other steps of its stage read. */
  outputsRead?: string[];
  placement: Placement;
  /** The stage's account and region. */
  target?: Target;
  /** The CI/CD account. */
  home: Target;
  terraformStateBucket: string;
  /** Whether AWS is called as the user. There may then be no installation, which `bootstrap` and `doctor` need. */
  ownCredentials?: boolean;
  /** `approved` follows an approval and `poll` a `polling` result; `abort` replaces a poll after a cancel or timeout. */
  phase: "start" | "approved" | "poll" | "abort";
  approverId?: string;
  /** What the previous call returned as `state`. */
  state?: Value;
  /** What is left of a step's time limit. A shell job has its own in `work`. */
  secondsLeft: number;
  /** The runner waits out a poll delay up to this long, to save starting another container. */
  inlinePollSeconds: number;
  heartbeatMs: number;
  /** The prefix of the keys of the job's own blobs. */
  blobPrefix: string;
  /** For a job with a `cache`: the prefix of its caches, each named by a SHA-256 and `.tgz`. */
  cachePrefix?: string;
  /** By job number: the uploads of the direct prerequisites that have one. */
  neededArtifacts: Record<string, StoredFile>;
  releaseFile?: StoredFile & { name: string };
}

export interface StoredFile {
  blob: string;
  size: number;
  sha256: string;
}

export interface StepReport {
  name: string;
  status: "queued" | "running" | "succeeded" | "failed" | "skipped" | "cancelled";
  attempts: number;
  exitCode: number | null;
  startedAt?: string;
  endedAt?: string;
  error?: string;
}

/**
 * Texts are masked. In `outputs`, a secret that stands verbatim is a `secret` part, and an output that holds one in
 * any other form is a `sensitive` part. `state` is sealed whole, after the same treatment.
 */
export type CallResult =
  | {
      status: "succeeded" | "failed" | "cancelled";
      error?: string;
      outputs?: Record<string, Value>;
      steps?: StepReport[];
      artifact?: StoredFile;
    }
  | { status: "approval"; context: string; state?: Value }
  | { status: "polling"; state: Value; delaySeconds: number };

export interface AwsCredentials {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken: string;
  /** ISO 8601. */
  expiration: string;
}

/** Keys are `secretPath`s. A secret that no longer exists is left out of `values`. */
export type SecretGrant =
  | { kind: "values"; values: Record<string, string> }
  /** In batches, because a session policy has room for only so many secrets. */
  | {
      kind: "secretsManager";
      region: string;
      batches: { secretIds: Record<string, string>; credentials: AwsCredentials }[];
    };

/** `stage`: the stage's role. `home`: the job's own images and Terraform state. `import`: an import's source. */
export type AwsRole = "stage" | "home" | "import";

/** `ambient` is the machine's own credential chain, and `none` forbids AWS altogether. */
export type CredentialGrant =
  { kind: "none" } | { kind: "ambient" } | { kind: "temporary"; credentials: AwsCredentials };

/** To write a `file`, create its folder, write to a temporary name beside it, and rename. */
export type BlobAccess = { kind: "file"; path: string } | { kind: "url"; url: string; headers: Record<string, string> };

export type Checkout = { kind: "empty" } | RemoteCheckout | LocalCheckout;

/** By path, the submodules that the control plane can provide. The runner fetches any other from its own URL. */
export type Submodules = Record<string, RemoteCheckout | LocalCheckout>;

export interface RemoteCheckout {
  kind: "remote";
  url: string;
  sha: string;
  token?: string;
  /** Why there is no token, to be said if the repository turns out to need one. */
  refusal?: string;
  submodules?: Submodules;
}

/** The files of `tree`, from git object folders on this machine. */
export interface LocalCheckout {
  kind: "local";
  /** The last belongs to the repository that has `sha`. */
  objectFolders: string[];
  tree: string;
  /** The commit for HEAD, if there is one. */
  sha: string | null;
  /** The tree holds the bytes of a working tree, to which attributes must not be applied again. */
  verbatim?: boolean;
  /** The tree differs from the commit's only as any clean working tree may: by filters, line endings or submodules. */
  converted?: boolean;
  /** Where that repository was cloned from. */
  origin?: string;
  submodules?: Submodules;
  lfsOwners?: LfsOwner[];
}

/** A repository with LFS files in a working tree, and another top level: one around the tree, or a submodule in it. */
export interface LfsOwner {
  objects: string;
  origin?: string;
  /** The text of its `.lfsconfig`. */
  settings: string;
  /** Each file's raw path in the tree, and in the repository. */
  files: [string, string][];
}

/** `wait`: a job is about to start, so the runner should ask again. */
export type NextTicket = { kind: "ticket"; ticket: string } | { kind: "wait" } | { kind: "none" };

/** Every method is safe to repeat, and throws `Forbidden` for a pass that is wrong or dead. */
export interface RunnerService {
  /** `proof` shows who claims, for a ticket that others can read. Throws `Refused` if it is needed and does not. */
  claim(pass: Pass, proof?: string): Promise<Assignment>;
  heartbeat(pass: Pass, steps?: StepReport[]): Promise<{ cancel: boolean }>;
  /**
   * For a step that plans before it applies: says that it is about to change its stage. Throws `Refused` where it must
   * not, because the run is being cancelled or a rollback has reserved the stage.
   */
  beginChange(pass: Pass): Promise<void>;
  /** `sequence` counts this call's chunks from 0. A chunk is masked, ends at a character's end, and is at most `MAX_LOG_CHUNK`. */
  appendLog(pass: Pass, sequence: number, chunk: Uint8Array): Promise<void>;
  /** The secrets that the assignment's `work` and `state` name. */
  secrets(pass: Pass): Promise<SecretGrant>;
  credentials(pass: Pass, role: AwsRole): Promise<CredentialGrant>;
  checkout(pass: Pass): Promise<Checkout>;
  /** Shows a masked message on the run, once however many jobs send it. */
  warn(pass: Pass, message: string): Promise<void>;
  /** Allowed: blobs under `blobPrefix` or `cachePrefix`, and those that the assignment names. */
  blob(pass: Pass, key: string, mode: "read" | "write"): Promise<BlobAccess>;
  finish(pass: Pass, result: CallResult): Promise<void>;
  /** After `finish`: the ticket of another job for the same runner. A wrong pass gets `none`. */
  next(pass: Pass): Promise<NextTicket>;
}

export const MAX_LOG_CHUNK = 2 * 1024 * 1024;
/** The size limit for a job's outputs and for its polling state, each as JSON. */
export const MAX_RESULT_BYTES = 64 * 1024;
/** The size limit for one call's log. Beyond it the job goes on and its output is dropped. */
export const MAX_LOG_BYTES = 1024 ** 3;
/** The size limit for an artifact or a bundle: the most that S3 takes in one request. */
export const MAX_FILE_BYTES = 5 * 1024 ** 3;
/** Files, folders and links in one artifact. */
export const MAX_ARTIFACT_ENTRIES = 200_000;
/** The most characters in an error, or in the text that an approver reads. The rest is cut. */
export const MAX_MESSAGE_LENGTH = 16_000;
