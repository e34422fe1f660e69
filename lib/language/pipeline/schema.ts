import * as z from "zod";
import { cacheSchema } from "../cache.js";
import { APPROVAL_KEYS, CONDITION_KEYS, deadGuards } from "../guard-keys.js";
import { notificationsSchema } from "../notifications.js";
import { type Draft, type StrayKey, withStrayKeys } from "../yaml/conform.js";
import { flag, label, name, occasion, optional, required, retries, seconds, text, texts } from "../yaml/fields.js";
import { windowSchema } from "./window.js";

const MOST_MINUTES = 364 * 24 * 60;
export const APPROVAL_MODES = ["NEVER", "DESTRUCTIVE_CHANGES_ONLY", "ALWAYS"] as const;

function moved(message: string, ...replaces: string[]): StrayKey {
  return { severity: "error", rule: "old-layout", message, replaces };
}

function idle(message: string): StrayKey {
  return { severity: "warning", rule: "no-effect", message };
}

function misplaced(key: string): [string, StrayKey] {
  return [
    key,
    {
      severity: "error",
      rule: "unknown-key",
      message: `"${key}" belongs inside "pipeline". Indent it under that key.`,
      replaces: ["pipeline"],
    },
  ];
}

const infrastructure = idle(
  '"infrastructure" has no effect. Terraform runs as a step of the type DEVRAMPS:TERRAFORM:SYNTHESIZE.',
);
const minutes = `a number of minutes above 0 and at most ${MOST_MINUTES}`;
const freeMap = z.record(text, z.unknown());

/** Where and for how long a job runs. A step may also give these among its params. */
export const settings = {
  architecture: optional(z.enum(["linux/amd64", "linux/arm64"]), "The machine's architecture. By default linux/amd64."),
  host_size: optional(z.enum(["small", "medium", "large"]), "The machine's size. By default small."),
  dependencies: optional(texts, "Toolchains to install, such as node.22."),
  timeout_minutes: optional(
    z.number().check(z.gt(0, minutes), z.lte(MOST_MINUTES, minutes)),
    "The limit for the job, not counting approvals.",
  ),
};

/** The keys that say when a step runs and how it is retried. Artifacts have none of them. */
export const runKeys = {
  on_rollback: optional(
    z.enum(["run", "skip", "only"]),
    "Whether a rollback runs the step; only means in rollbacks alone. By default its type decides.",
  ),
  when: optional(occasion, "Whether the step starts in a stage that has failed. By default on_success."),
  retry: optional(retries, "Extra attempts after a failure or timeout. By default 0."),
  retry_delay_sec: optional(seconds, "The pause between attempts. By default 0."),
};

/** A manual approval's params that may also stand beside its `type`. */
export const quorumKeys = {
  approvers: optional(z.unknown(), "On a manual approval, the same as the parameter."),
  min_approvals: optional(z.unknown(), "On a manual approval, the same as the parameter."),
};

export const USE_SKIP =
  'A pipeline has no conditions: to leave a step out of a stage, name it in that stage\'s "skip".';
export const USE_APPROVAL =
  "Put a step of the type SLIPWAY:APPROVAL:MANUAL before what needs approval, or use `slipway protect`.";

export function notOnArtifact(key: string): string {
  return `"${key}" is ignored on an artifact: only a step has it.`;
}

const cache = optional(cacheSchema, "For a script or a bundle build: files to keep from one run to the next.");

const stageName = z.string().check(z.regex(/^[a-z0-9-]{1,100}$/, "lowercase letters, digits and hyphens"));

const stage = withStrayKeys(
  z.object({
    name: required(stageName, "Unique in the pipeline."),
    account_id: required(
      z.string().check(z.regex(/^\d{12}$/, "an AWS account id of 12 digits")),
      "The account to deploy to.",
    ),
    region: required(
      z.string().check(z.regex(/^[a-z]{2,4}(-[a-z]+){1,2}-\d{1,2}$/, "an AWS region such as us-east-1")),
      "The region to deploy to.",
    ),
    deployment_time_window: optional(windowSchema, "When the stage may start. By default that of stage_defaults."),
    vars: optional(freeMap, "Any values, read as vars.NAME."),
    skip: optional(texts, "Names or ids of the steps that this stage leaves out."),
    wave: optional(stageName, "Neighbouring stages with the same wave run side by side."),
    auto_rollback_alarm_name: optional(
      z.union([name, z.array(name)]),
      "A CloudWatch alarm, or a list of them. Any that fires during a deployment rolls the stage back.",
    ),
    rollback_on_failure: optional(flag, "Redeploys the last good revision when a step fails."),
  }),
  {
    infrastructure,
    ...deadGuards([...CONDITION_KEYS, "when"], "a stage", "Every revision goes through every stage."),
    ...deadGuards(APPROVAL_KEYS, "a stage", USE_APPROVAL),
    variables: idle('"variables" on a stage is ignored. Rename it to "vars".'),
    deployment_target: moved(
      '"deployment_target" is an earlier layout. Put "account_id" and "region" directly on the stage.',
      "account_id",
      "region",
    ),
    steps: idle('"steps" on a stage is ignored. Every stage runs "pipeline.steps", less those in its "skip".'),
  },
);

const step = withStrayKeys(
  z.object({
    name: required(name, "Unique in the pipeline."),
    type: required(label, "A built-in type, or CUSTOM: and a registered one."),
    id: optional(name, "A short name for expressions, goes_after and skip."),
    goes_after: optional(texts, "Names or ids of the steps to wait for. By default the step above."),
    params: optional(freeMap, "The type's parameters."),
    ...runKeys,
    ...quorumKeys,
    ...settings,
    cache,
  }),
  {
    ...deadGuards([...CONDITION_KEYS, "stages"], "a step", USE_SKIP),
    ...deadGuards(APPROVAL_KEYS, "a step", USE_APPROVAL),
    ...deadGuards(["needs", "depends_on"], "a step", 'A step names its prerequisites in "goes_after".'),
  },
);

const artifact = withStrayKeys(
  z.object({
    type: required(label, "A Docker or bundle build or import."),
    id: optional(
      name.check(z.regex(/^[A-Za-z0-9][\w.-]*$/, 'letters, digits, ".", "-" and "_"')),
      "Names the artifact in expressions and in AWS. By default its name, normalised.",
    ),
    params: required(freeMap, "The type's parameters."),
    rebuild_when_changed: optional(
      texts,
      "Files, folders or globs. The last build is reused while their content is the same.",
    ),
    per_stage: optional(flag, "Builds once for each stage, with its vars."),
    envs: optional(freeMap, "The build's environment variables. Those of params.env win."),
    ...settings,
    cache,
  }),
  Object.fromEntries(Object.keys(runKeys).map((key) => [key, idle(notOnArtifact(key))])),
);

const body = withStrayKeys(
  z.object({
    cloud_provider: required(z.enum(["AWS"]), "Always AWS."),
    pipeline_updates_require_approval: optional(
      z.enum(APPROVAL_MODES),
      "Which changes to this file wait for a person. By default ALWAYS.",
    ),
    tracks: optional(name, "The branch whose pushes deploy. By default main."),
    deploy_when_changed: optional(
      texts,
      "Files, folders or globs. A push deploys only if they, or what the pipeline's jobs name, have changed.",
    ),
    depends_on: optional(texts, "Pipelines of this repository that must have deployed to each stage first."),
    stage_defaults: optional(
      withStrayKeys(
        z.object({
          deployment_time_window: optional(windowSchema, "When a stage may start. By default NONE: always."),
        }),
        { infrastructure },
      ),
      "What a stage has unless it says otherwise.",
    ),
    stages: required(z.array(stage).check(z.minLength(1)), "In the order of deployment."),
    steps: optional(z.array(step), "What every stage runs."),
    artifacts: optional(z.record(text, artifact), "What is built or imported, by display name."),
    notifications: optional(notificationsSchema, "Where events are announced."),
    ephemeral_environments: optional(z.unknown(), "Not supported: Slipway warns, and deploys none of them."),
  }),
  {
    infrastructure_provider: idle(
      '"infrastructure_provider" has no effect. Terraform runs as a step of the type DEVRAMPS:TERRAFORM:SYNTHESIZE.',
    ),
    defaults: moved(
      '"defaults" is an earlier layout. Its steps now go in "pipeline.steps", and its window in "stage_defaults".',
    ),
    requires_approval: moved('"requires_approval" is an earlier spelling. Write "pipeline_updates_require_approval".'),
    cicd_account_id: moved(
      '"cicd_account_id" is an earlier layout. Remove it: the account is the one that Slipway is installed in, and expressions read it as organization.cicd_account_id.',
    ),
  },
);

export const pipelineSchema = withStrayKeys(
  z.object({
    version: required(text, 'The format\'s version: "1.0.0".'),
    pipeline: required(body, "The pipeline."),
    notifications: optional(notificationsSchema, "Belongs inside pipeline."),
  }),
  Object.fromEntries(
    [
      "cloud_provider",
      "pipeline_updates_require_approval",
      "tracks",
      "deploy_when_changed",
      "depends_on",
      "stage_defaults",
      "stages",
      "steps",
      "artifacts",
      "ephemeral_environments",
    ].map(misplaced),
  ),
);

export type FileDraft = Draft<z.output<typeof pipelineSchema>>;
export type BodyDraft = Draft<z.output<typeof body>>;
export type StageDraft = Draft<z.output<typeof stage>>;
export type StepDraft = Draft<z.output<typeof step>>;
export type ArtifactDraft = Draft<z.output<typeof artifact>>;
