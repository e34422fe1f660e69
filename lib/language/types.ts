import type { Diagnostic } from "../base/errors.js";
import type { Json, JsonObject } from "../base/json.js";
import type { Plan, Target } from "../plan/plan.js";
import type { SecretRef } from "../plan/scope.js";

/** A file that discovery found. `path` is relative to the repository's root. */
export interface Discovered {
  format: "pipeline" | "blueprint";
  slug: string;
  path: string;
  /** Problems of the folder itself, such as a bad slug or two spellings of the file. */
  diagnostics: Diagnostic[];
}

export type UpdateApproval = "ALWAYS" | "NEVER" | "DESTRUCTIVE_CHANGES_ONLY";

/** A pipeline's meaning without its comments and layout. It is stored, to review later changes against. */
export interface Definition {
  updateApproval: UpdateApproval;
  file: JsonObject;
  iamPolicies: JsonObject[];
}

export interface DefinitionChange {
  changed: boolean;
  /** One sentence for each destructive change. */
  destructive: string[];
  /** A unified diff of the two as YAML. */
  diff: string;
}

export interface Organization {
  name: string;
  slug: string;
  /** The CI/CD account. */
  home: Target;
}

interface PlanOptions {
  secretExists(ref: SecretRef, inOneStage?: boolean): Promise<boolean>;
  /** For `plan`: a missing secret, variable or release file only warns. */
  preview?: boolean;
  /** A job's name or id → its outputs. A name that matches no job is for the caller to report. */
  mocks?: Record<string, JsonObject>;
}

export interface PipelineContext extends PlanOptions {
  organization: Organization;
  trigger: { sha: string; branch: string; tag: string; revision: number };
  /** Keeps the content keys of two repositories apart. */
  project: string;
  /** Whether artifacts are copied to each stage's account, by mirror jobs. */
  mirror: boolean;
  onlyStage?: string;
  /** The revision of a pipeline in `depends_on` that this one is to wait for. By default its first. */
  revisionOf?(pipeline: string): Promise<number>;
}

export interface BlueprintLaunch extends PlanOptions {
  project: string;
  environment: string | null;
  /** Text is converted to the declared type. */
  inputs: Record<string, Json>;
  /** The stored variables, each from its narrowest scope. They override the file's own variables. */
  variables: Record<string, string>;
  hasReleaseFile: boolean;
}

export interface InputSpec {
  name: string;
  type: "string" | "number" | "boolean" | "choice";
  required: boolean;
  default?: Json;
  options?: string[];
  pattern?: string;
  description?: string;
}

/** `plan` is there exactly when no diagnostic is an error. */
export interface Planned {
  plan?: Plan;
  diagnostics: Diagnostic[];
}

/** Where an import reads from. In `url` and `region`, `*` stands for what only a trigger tells. */
export interface ImportSource {
  kind: "image" | "bundle";
  url: string;
  /** Absent means the CI/CD account, and its region. */
  accountId?: string;
  region?: string;
}

/** What a pipeline needs in AWS before its first run. Types are in their canonical spelling. */
export interface Footprint {
  stages: {
    name: string;
    target: Target;
    alarm?: string | string[];
    /** The types of all steps, skipped or not. */
    stepTypes: string[];
    /** The `state_key` of each Terraform step that sets one, with `*` for what only a trigger tells. */
    stateKeys: string[];
    /** The pipelines that the stage waits for, and whose Terraform state it may read. */
    dependsOn?: string[];
  }[];
  artifacts: { id: string; type: string; kind: "image" | "bundle"; perStage: boolean }[];
  imports: ImportSource[];
}

/** A pipeline file that has no errors. */
export interface Pipeline {
  slug: string;
  definition: Definition;
  footprint: Footprint;
  /** Notes on what could be better. */
  advice(): Promise<Diagnostic[]>;
  /** The plan's diagnostics do not repeat those from reading the file. */
  plan(context: PipelineContext): Promise<Planned>;
}

export interface PipelineReading {
  pipeline?: Pipeline;
  /** The tracked branch, even where the file has errors; `main` if it cannot be told. */
  tracks: string;
  /** Absent where the file has errors. */
  dependsOn?: string[];
  diagnostics: Diagnostic[];
}

/** A blueprint file that has no errors. */
export interface Blueprint {
  name: string;
  description?: string;
  inputs: InputSpec[];
  usesReleaseFile: boolean;
  /** The graph alone, for an editor's preview. */
  outline: { key: string; name: string; after: string[] }[];
  plan(launch: BlueprintLaunch): Promise<Planned>;
}

export interface BlueprintReading {
  blueprint?: Blueprint;
  diagnostics: Diagnostic[];
}
