import type { Diagnostic } from "../../base/errors.js";
import type { Json, JsonObject } from "../../base/json.js";
import type { Plan } from "../../plan/plan.js";
import type { StoredFile } from "../../step-kit/protocol.js";
import type { Actor } from "./event.js";
import type { Commit, SourceRef } from "./source.js";
import type { Cause, Deployment, RunStatus, StageProgress, Waiting } from "./views.js";

// Stored as they are, so a field may be added but never renamed or given a new meaning.

export interface StageRecord extends StageProgress {
  error?: string;
  /** The name of the job whose failure stopped the stage. */
  haltedBy?: string;
  /** The run was never meant to deploy here. */
  omitted?: boolean;
  /** Goes through the stage's blockers and window. */
  bypass?: boolean;
  /** The rollback block that stood when the bypass was given. It does not pass a later one. */
  passesBlock?: string;
  /** What was live when the run got into the stage or environment. */
  found?: Deployment | null;
  /** For a rerun: the run whose changes to the stage it keeps. */
  buildsOn?: string;
  /** The names of a rollback's jobs whose failure did not stop it. */
  tolerated?: string[];
  /** It was let through an alarm that was firing or unreadable, so that alarm says nothing about it. */
  ignoresAlarm?: boolean;
  /** What was amiss when it started. */
  warning?: string;
  /** Why the stage is to be rolled back, if the run has changed it. */
  rollback?: string;
  /** Its lock is freed and all that follows from its end is done. */
  left?: boolean;
}

export interface Cancellation {
  outcome: "cancelled" | "superseded";
  actor: Actor;
  reason: string;
  /** The stage whose alarm asked for it, and which is therefore rolled back. */
  alarmStage?: number;
  /** Set where the request is an event of its own in the audit log. */
  requestedAt?: string;
}

/**
 * The task tokens of one state of a machine. Each retry brings a new one, and a call that was given up on can still
 * arrive after its successor, so there is no telling which is alive: all are kept, and all are answered.
 */
export type Tokens = string[];

export type ReleaseFile = StoredFile & { name: string };

/** What a rerun needs to plan a blueprint again. */
export interface BlueprintRequest {
  path: string;
  inputs: Record<string, Json>;
  /** From the command line: they outrank the stored ones. */
  variables: Record<string, string>;
  mocks?: Record<string, JsonObject>;
  releaseFile?: ReleaseFile;
  /** Shared by the runs of one launch, which never cancel each other. */
  launch: string;
}

export interface Run {
  id: string;
  kind: Plan["kind"];
  project: string;
  name: string;
  cause: Cause;
  source: SourceRef;
  commit: Commit | null;
  branch?: string;
  /** `branch` is not the one that the pipeline tracks. */
  offBranch?: boolean;
  revision?: number;
  title?: string;
  environment?: string;
  release?: string;
  blueprint?: BlueprintRequest;
  /** Set where a stage or an environment has been reserved for the run, to roll it back. */
  rollback?: { withTerraform?: boolean };
  /** For a release's rollback: the earlier release that it deploys again. */
  restores?: { id: string; title: string };
  /** For a release's rollback: the lane of the environment that failed, which may be another blueprint's. */
  standsIn?: string;
  /** The hash of a definition that has not passed review yet. */
  unreviewed?: string;
  /** Absent where synthesis failed, and there is then no plan either. */
  machines?: { entry: string; wait: string; all: string[] };
  skipWaits: boolean;
  /** Whether its jobs may call AWS, and so whether its alarms are read. */
  usesAws: boolean;
  diagnostics: Diagnostic[];
  status: RunStatus;
  error?: string;
  waiting?: Waiting;
  /** The machine waits to be admitted (`stage` null) or to enter a stage. */
  gate?: { stage: number | null; tokens: Tokens };
  admitted?: boolean;
  /** How often it has been taken over from a dead process. */
  resumes?: number;
  cancellation?: Cancellation;
  superseded: number[];
  stages: StageRecord[];
  createdAt: string;
  endedAt?: string;
}
