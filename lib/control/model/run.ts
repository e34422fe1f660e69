import type { Diagnostic } from "../../base/errors.js";
import type { Json, JsonObject } from "../../base/json.js";
import type { Plan } from "../../plan/plan.js";
import type { StoredFile } from "../../step-kit/protocol.js";
import type { Actor } from "./event.js";
import type { Commit, SourceRef } from "./source.js";
import type { Cause, Deployment, RunStatus, StageProgress, Waiting } from "./views.js";

// These records are stored as they are, so a field may be added but never renamed or given a new meaning.

export interface StageRecord extends StageProgress {
  error?: string;
  /** In a wave: the machine waits to enter the stage. */
  gateTokens?: Tokens;
  /** Why the stage waits at its gate, or what its jobs wait for once it has started. */
  waiting?: Waiting;
  /** In a wave: this stage alone is being stopped, and the others that have started finish. */
  cancellation?: Cancellation;
  /** The name of the job whose failure stopped the stage. */
  haltedBy?: string;
  /** The run was never meant to deploy here. */
  omitted?: boolean;
  /** The run may pass the stage's blockers and window. */
  bypass?: boolean;
  /** The id of the rollback block that the bypass covers. A later block still holds the run back. */
  passesBlock?: string;
  /** The ids of the freezes that an admin has let the run through. A later freeze still holds it back. */
  passesFreezes?: string[];
  /** What was live when the run got into the stage or environment. */
  found?: Deployment | null;
  /** For a rerun: the run whose changes to the stage it keeps. */
  buildsOn?: string;
  /** The names of the jobs that failed without stopping the rollback. */
  tolerated?: string[];
  /** The run was let in while the alarm was firing or unreadable, so the alarm is not held against it. */
  ignoresAlarm?: boolean;
  /** A problem noticed when the stage started, such as a missing alarm. */
  warning?: string;
  /** Why the stage is to be rolled back, if the run has changed it. */
  rollback?: string;
  /** The stage's lock is freed, and all the work that follows its end is done. */
  left?: boolean;
}

export interface Cancellation {
  outcome: "cancelled" | "superseded";
  actor: Actor;
  reason: string;
  /** The stage whose alarm caused the cancel, and which is therefore rolled back. */
  alarmStage?: number;
  /** Set only if the cancel request gets its own event in the audit log. */
  requestedAt?: string;
}

/**
 * The task tokens of one machine state. Each retry brings a new token, and calls can arrive out of order, so the live
 * token is unknown: all are kept, and all are answered.
 */
export type Tokens = string[];

export interface Gate {
  stage: number | null;
  tokens: Tokens;
}

export type ReleaseFile = StoredFile & { name: string };

/** What a rerun needs to plan a blueprint again. */
export interface BlueprintRequest {
  path: string;
  inputs: Record<string, Json>;
  /** Variables from the command line, which override the stored ones. */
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
  /** The machine waits to be admitted (`stage` null) or to enter a stage that is in no wave. */
  gate?: Gate;
  admitted?: boolean;
  /** How many times the run has been resumed after its process died. */
  resumes?: number;
  cancellation?: Cancellation;
  superseded: number[];
  stages: StageRecord[];
  createdAt: string;
  endedAt?: string;
}
