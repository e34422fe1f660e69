import * as z from "zod";
import { APPROVAL_KEYS, CONDITION_KEYS, deadGuards } from "../guard-keys.js";
import { type Draft, type StrayKey, withStrayKeys } from "../yaml/conform.js";
import {
  flag,
  label,
  name,
  occasion,
  optional,
  required,
  retries,
  seconds,
  text,
  texts,
  wholeNumber,
  YEAR_SECONDS,
} from "../yaml/fields.js";

const limit = wholeNumber(1, YEAR_SECONDS);
const condition = z.union([text, flag]);

function ignored(message: string): StrayKey {
  return { severity: "warning", rule: "unknown-key", message };
}

const env = ignored('"env" is ignored. Every step gets the blueprint\'s "variables" as environment variables.');

function onlyOn(owner: "job" | "step", key: string): StrayKey {
  return ignored(`"${key}" is ignored here. It belongs on a ${owner}.`);
}

const approvalKeys = deadGuards(
  APPROVAL_KEYS,
  "any part of a blueprint",
  "A release names its approvers, and `slipway protect --env GLOB` guards an environment.",
);

/** Keys from other CI tools, which get the same message on a job and on a step. */
const foreignKeys = {
  ...approvalKeys,
  ...deadGuards(CONDITION_KEYS, "a job or step", 'Write the condition in "if".'),
  env,
  timeout: ignored('"timeout" is ignored. Write "timeout_sec", in seconds.'),
  "timeout-minutes": ignored('"timeout-minutes" is ignored. Write "timeout_sec", in seconds.'),
  "continue-on-error": ignored('"continue-on-error" is ignored. A job that may fail has "allow_failure: true".'),
};

const step = withStrayKeys(
  z.object({
    name: optional(text, "The step's label. By default, `step` and its number."),
    run: required(text, "The commands."),
    shell: optional(z.enum(["bash", "powershell"]), "By default bash, and PowerShell on Windows."),
    if: optional(condition, "The step runs only if this holds."),
    when: optional(occasion, "Whether the step runs after an earlier one has failed. By default on_success."),
    timeout_sec: optional(limit, "The limit for each attempt. By default only the job's limit applies."),
    retry: optional(retries, "Extra attempts after a failure or timeout. By default 0."),
    retry_delay_sec: optional(seconds, "The pause between attempts. By default 0."),
  }),
  {
    ...foreignKeys,
    allow_failure: onlyOn("job", "allow_failure"),
    needs: onlyOn("job", "needs"),
    artifacts: onlyOn("job", "artifacts"),
    cache: onlyOn("job", "cache"),
    "working-directory": ignored('"working-directory" is ignored. Start the commands with "cd".'),
    uses: {
      severity: "error",
      rule: "unsupported",
      message: 'Blueprints have no "uses". Give the step its commands in "run".',
      replaces: ["run"],
    },
  },
);

const container = z.object({
  image: required(label, "The image that the job's steps run in."),
  pull_policy: optional(
    z.enum(["if-not-present", "always", "never"]),
    "When the image is pulled. By default if-not-present.",
  ),
  network: optional(
    z.string().check(z.regex(/^\w[\w.:-]*$/, "a network's name, such as bridge or none")),
    "The container's network. By default bridge.",
  ),
  cpu: optional(
    z.string().check(z.regex(/^(?=.*[1-9])(\d+(\.\d*)?|\.\d+)$/, "a number above 0, such as 1.5")),
    "How many processors it may use, such as 1.5.",
  ),
  memory: optional(
    z.string().check(z.regex(/^\d+(\.\d+)? ?([kmgtKMGT]i?)?[bB]?$/, "a size such as 512m or 2g")),
    "Its memory limit, such as 512m.",
  ),
  read_only: optional(flag, "Makes all but the work directory read-only."),
  no_new_privileges: optional(flag, "Keeps processes from gaining privileges."),
  cap_drop: optional(texts, "Linux capabilities to drop, or ALL."),
  tmpfs: optional(texts, "In-memory mounts, such as /tmp:size=64m."),
});

const artifacts = z.object({
  name: optional(text, "The artifact's label. By default the job's key."),
  paths: required(z.array(label).check(z.minLength(1)), "Globs of the files to keep, relative to the work directory."),
  retention_days: optional(wholeNumber(0, 36500), "How long the files are kept. By default 7."),
});

const job = withStrayKeys(
  z.object({
    name: optional(text, "The job's label. By default its key."),
    tags: optional(texts, "An agent needs all of these to take the job. They replace the blueprint's."),
    needs: optional(texts, "The keys of the jobs that this one waits for."),
    needs_policy: optional(
      z.enum(["success", "all_done"]),
      "With all_done, the job also runs after a needed job has failed or was skipped.",
    ),
    if: optional(condition, "The job runs only if this holds."),
    allow_failure: optional(flag, "The job's failure neither fails the run nor blocks other jobs."),
    timeout_sec: optional(limit, "The limit for the job. By default 3600."),
    teardown_timeout_sec: optional(seconds, "The time for clean-up steps after a timeout or cancel. By default 120."),
    container: optional(container, "Runs the steps in a container."),
    artifacts: optional(artifacts, "Files to keep for the jobs that need this one."),
    steps: required(z.array(step).check(z.minLength(1)), "Run in order, each in a new shell."),
    cache: optional(
      z.unknown(),
      "Files to keep from one run to the next: paths, and the key_files that they depend on.",
    ),
  }),
  {
    ...foreignKeys,
    ...deadGuards(["when"], "a job", 'To run it after a failure too, write "needs_policy: all_done".'),
    retry: onlyOn("step", "retry"),
    shell: onlyOn("step", "shell"),
    ...deadGuards(["depends_on"], "a job", 'A job names its prerequisites in "needs".'),
  },
);

const input = z.object({
  type: optional(z.enum(["string", "number", "boolean", "choice"]), "By default string."),
  description: optional(text, "Shown in the launch form."),
  required: optional(flag, "Refuses a launch that gives no value, unless there is a default."),
  default: optional(z.unknown(), "Used when the launch gives no value."),
  options: optional(texts, "The values that a choice allows."),
  pattern: optional(text, "A regular expression that the whole value must match."),
});

export const blueprintSchema = withStrayKeys(
  z.object({
    name: optional(name, "By default the file's name."),
    description: optional(text, "What the blueprint is for."),
    tags: optional(texts, "The tags of the jobs that have none of their own."),
    variables: optional(
      z.record(text, z.optional(z.union([text, flag]))),
      "Read as vars.NAME. Stored variables override them.",
    ),
    inputs: optional(z.record(text, input), "What a launch asks for, read as inputs.NAME."),
    concurrency: optional(
      z.object({
        group: required(label, "One run of the project holds a group at a time."),
        cancel_in_progress: optional(flag, "A new run cancels the holder instead of queueing."),
      }),
      "Keeps runs from racing on one target.",
    ),
    notifications: optional(z.unknown(), "Where a release's request for approval is announced, as in a pipeline."),
    jobs: required(z.record(text, job), "The jobs, by key."),
  }),
  {
    env,
    ...approvalKeys,
    ...deadGuards(["if"], "a whole blueprint", "It belongs on a job or a step."),
    notification: ignored('"notification" is ignored. The key is "notifications".'),
  },
);

export type BlueprintDraft = Draft<z.output<typeof blueprintSchema>>;
export type JobDraft = Draft<z.output<typeof job>>;
export type StepDraft = Draft<z.output<typeof step>>;
export type InputDraft = Draft<z.output<typeof input>>;
