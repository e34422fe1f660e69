import type { JsonObject } from "../base/json.js";
import type { Value } from "./value.js";

export const PLAN_FORMAT = 1;

/** Everything that a run will do. Plain JSON, stored once and never changed. */
export interface Plan {
  format: typeof PLAN_FORMAT;
  kind: "pipeline" | "blueprint" | "registry";
  /** A pipeline's slug, or a blueprint's or registry's name. */
  name: string;
  /** In order. A pipeline that has artifacts to build once starts with a stage whose name is null. */
  stages: Stage[];
  concurrency?: { group: string; cancelInProgress: boolean };
  notifications?: Notification[];
  /** With `deploy_when_changed`: every path and glob whose change makes a push deploy. "" is the whole repository. */
  watches?: string[];
}

/** Which of a run's events an integration is to announce, and where. */
export interface Notification {
  integration: string;
  channel: string;
  events: string[];
}

export interface Target {
  accountId: string;
  region: string;
}

export interface TimeWindow {
  timezone: string;
  /** 1 is Monday and 7 is Sunday: the days on which the window opens. */
  days: number[];
  /** Minutes after local midnight. `from` is inside the window and `to` is not; `to <= from` ends on the next day. */
  from: number;
  to: number;
  /** The first and last dates, as `YYYY-MM-DD` in the zone, of each span of days on which it stays closed. */
  except?: [first: string, last: string][];
}

export interface Stage {
  name: string | null;
  /** A job's number is its place in this list. */
  jobs: Job[];
  /**
   * After a failure, `halt` starts nothing new and treats a skipped job as done.
   * `isolate` holds back only the dependants of a failed or skipped job.
   */
  onFailure: "halt" | "isolate";
  target?: Target;
  window?: TimeWindow;
  alarm?: string | string[];
  /** Neighbouring stages with the same wave run side by side. */
  wave?: string;
  rollbackOnFailure?: boolean;
  dependsOn?: Dependency[];
}

/** A pipeline of the same project, whose stage of the same name must hold this revision or a later one. */
export interface Dependency {
  pipeline: string;
  revision: number;
}

export interface Job {
  key: string;
  name: string;
  /** Numbers of the direct prerequisites in the same stage, skipped ones included. */
  after: number[];
  work: StepWork | ShellWork;
  placement: Placement;
  /** Why the job does not run: the stage skips it, or its condition is false. */
  skip?: string;
  /** Outputs to use in place of running the job. */
  mock?: JsonObject;
  allowFailure?: boolean;
  /** Runs when its prerequisites have ended, however they ended (unless cancelled). */
  runsAfterFailure?: boolean;
  /** Makes a pipeline's step a clean-up, which also starts in a stage that has failed or is being cancelled. */
  when?: "on_failure" | "always";
  /** If absent, the step's type decides. */
  onRollback?: "run" | "skip" | "only";
  /** For a pipeline's step: how many more attempts follow a failure. */
  retry?: { times: number; delaySeconds: number };
}

/**
 * - `control`: only waits, so the control plane does it.
 * - `light`: API calls by our own code (a Lambda function).
 * - `task`: runs users' code (Fargate).
 * - `build`: needs a container engine or toolchains (CodeBuild).
 */
export type ComputeKind = "control" | "light" | "task" | "build";
export type HostSize = "small" | "medium" | "large";
export type Architecture = "linux/amd64" | "linux/arm64";

export interface Placement {
  compute: ComputeKind;
  size: HostSize;
  architecture: Architecture;
  /** Such as `node.22`. */
  toolchains: string[];
  /** The runner must have all of these tags. */
  tags: string[];
}

/** A pipeline's step or artifact. */
export interface StepWork {
  kind: "step";
  /** A built-in's canonical type, or `CUSTOM:` and the custom step's type in upper case. */
  type: string;
  /** Under their canonical names, and without defaults: the step's schema adds those when it runs. */
  params: Record<string, Value>;
  /** The limit for the whole job, approvals aside. */
  timeoutMinutes: number;
  needsAws: boolean;
  /** Set where the job builds or imports an artifact: it is left out if this content key has been built. */
  produces?: Artifact;
  /** The artifacts that the job reads: those a script asks for, or the one that a mirror job copies. */
  consumes?: Artifact[];
  /** Set for a mirror job: the stage's copy. */
  mirrorsTo?: ImageLocation | BundleLocation;
  registry?: RegistryPin;
  /** For a step that applies infrastructure code: changes exactly when that code or the step's written params do. */
  codeId?: string;
  cache?: Cache;
}

/** Files that a job keeps from one run to the next. Both lists hold paths and globs from the workspace's root. */
export interface Cache {
  paths: string[];
  keyFiles: string[];
}

/** The registry build that runs a custom step. */
export interface RegistryPin {
  registry: string;
  /** The blob that holds the build. */
  blob: string;
  /** The type as the step's code declares it. */
  declaredType: string;
}

export interface ImageLocation extends Target {
  kind: "image";
  repository: string;
  tag: string;
}

export interface BundleLocation extends Target {
  kind: "bundle";
  bucket: string;
  key: string;
}

/** A bundle is built into Slipway's blob store; an image into the CI/CD account or, with `per_stage`, the stage's. */
export type Artifact = { id: string; contentKey: string } & (
  | { kind: "image"; location: ImageLocation }
  | { kind: "bundle"; blob: string; fileName: string }
);

/** A blueprint's job. */
export interface ShellWork {
  kind: "shell";
  steps: ShellStep[];
  /** Variables, exported to every step. */
  env: Record<string, string>;
  timeoutSeconds: number;
  teardownSeconds: number;
  artifact?: { name: string; paths: string[]; retentionDays: number };
  container?: Container;
  cache?: Cache;
}

export interface ShellStep {
  name: string;
  run: Value;
  /** Absent means the machine's default. */
  shell?: "bash" | "powershell";
  /** False if the step's condition is false. */
  enabled: boolean;
  when: "on_success" | "on_failure" | "always";
  timeoutSeconds?: number;
  retries: number;
  retryDelaySeconds: number;
}

export interface Container {
  image: string;
  pullPolicy: "always" | "if-not-present" | "never";
  network: string;
  cpu?: string;
  memory?: string;
  readOnly: boolean;
  noNewPrivileges: boolean;
  capDrop: string[];
  tmpfs: string[];
}

/** The types whose jobs Slipway adds by itself, or whose rights and state it manages. */
export const StepTypes = {
  bake: "DEVRAMPS:APPROVAL:BAKE",
  terraform: "DEVRAMPS:TERRAFORM:SYNTHESIZE",
  mirrorImage: "DEVRAMPS:MIRROR:ECR",
  mirrorBundle: "DEVRAMPS:MIRROR:S3",
  registryBuild: "SLIPWAY:REGISTRY:BUILD",
} as const;

export function valuesOf(work: StepWork | ShellWork): Value[] {
  return work.kind === "step" ? Object.values(work.params) : work.steps.map((step) => step.run);
}

export function alarmsOf({ alarm = [] }: Pick<Stage, "alarm">): string[] {
  return [alarm].flat();
}
