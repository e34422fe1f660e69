import type { z } from "zod";
import type { JsonObject } from "../base/json.js";
import type { ComputeKind, Job, RegistryPin } from "./plan.js";
import type { Value } from "./value.js";

/** What a type declares for the control plane and the cost estimate. A type that declares nothing deploys something. */
export interface StepTraits {
  /** By default a job changes its stage from its start. With `on-apply` it calls `beginChange` when it does. */
  changesStage?: "never" | "on-apply" | "unless-clean-up";
  /**
   * By default a job runs in a rollback. `keep`: the target's result stands. `try`: it runs, and may fail.
   * `on-request`: it is skipped, unless the rollback was asked for `--with-terraform`.
   */
  inRollback?: { action: "skip" | "keep" | "try" | "on-request"; reason: string };
  /** The step exists to stop a deployment, so it waits for every step before it. */
  isGate?: boolean;
  /** The kind of the approvals that a job asks for. By default `step`. */
  approvalKind?: "bake" | "manual" | "terraform";
  /** For a type that only waits: the text that the approver reads, the minutes after which the wait ends itself, and who must approve. */
  waitsFor?(params: Record<string, Value>): {
    detail: string;
    minutes?: number;
    quorum?: { approvers: string[]; minApprovals: number };
  };
  /** How long a job usually takes, how often it polls, and whether it is sure to stop half-way for a person. */
  typical?: { minutes?: number; pollSeconds?: number; asks?(params: Record<string, Value>): boolean };
}

/** What synthesis, `bootstrap` and the docs know about a built-in step or artifact type. */
export interface StepSpec extends StepTraits {
  /** The canonical spelling. `DEVRAMPS:` and `SLIPWAY:` are interchangeable in files. */
  type: string;
  typeAliases?: string[];
  /** `image` and `bundle` are artifact types; an `internal` type cannot be written in a file. */
  role: "step" | "image" | "bundle" | "internal";
  summary: string;
  /** Each field carries its `.describe()` text. Rules across fields go in `check`, not in a refinement. */
  params: z.ZodObject;
  /** Other spelling → canonical name. */
  paramAliases?: Record<string, string>;
  /** Given the names that are present, says what is missing or in conflict. */
  check?(given: ReadonlySet<string>): string | undefined;
  /** Params that are shell scripts. The step receives each as a `Script`. */
  scripts?: string[];
  /**
   * Params that are paths in the repository. An artifact's `file` paths count towards its content key. An `optional`
   * one may name something else, or a file that an earlier step writes.
   */
  paths?: Record<string, "file" | "folder" | "either" | "optional" | "output">;
  /** A param that lists ids or names of bundles, which become the job's `consumes`. */
  bundlesParam?: string;
  /** Output name → description, or `any` where only running the step tells. */
  outputs: Record<string, string> | "any";
  /** Actions that the stage's role needs. */
  iam: string[];
  /** A `task` becomes a `build` where it asks for toolchains. */
  compute: ComputeKind;
  needsAws: boolean;
  /** The default of the `timeout_minutes` param. */
  timeoutMinutes: number;
  /** The params whose names the vendor confirms. The rest are Slipway's. */
  vendorParams: string[];
}

export interface CustomStepSpec {
  pin: RegistryPin;
  name?: string;
  paramsJsonSchema: JsonObject;
}

export interface StepCatalog {
  builtIn: readonly StepSpec[];
  /** Undefined where the registries are unknown, as in `validate` without one: custom types then only warn. */
  custom: readonly CustomStepSpec[] | undefined;
}

/** The traits of a job's step type. Blueprint jobs and custom steps have none. */
export function traitsOf(steps: readonly StepSpec[], { work }: Job): StepTraits {
  return (work.kind === "step" && steps.find(({ type }) => type === work.type)) || {};
}

/** The form in which a custom step's type is compared, whether from a file or from its code. */
export function customType(type: string): string {
  return `CUSTOM:${type.toUpperCase().replace(/^CUSTOM:/, "")}`;
}
