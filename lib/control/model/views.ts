import * as z from "zod";
import { ActorSchema } from "./event.js";

// What the API, the CLI's JSON and the dashboard show. Fields are only ever added. Times are ISO 8601.

const JobStatusSchema = z.enum(["queued", "running", "waiting", "succeeded", "failed", "skipped", "cancelled"]);
export type JobStatus = z.infer<typeof JobStatusSchema>;

export const RunStatusSchema = z.enum([...JobStatusSchema.options, "superseded"]);
export type RunStatus = z.infer<typeof RunStatusSchema>;

export function hasEnded(status: RunStatus): boolean {
  return status !== "queued" && status !== "running" && status !== "waiting";
}

export const CommitSchema = z.object({
  sha: z.string(),
  message: z.string(),
  author: z.string(),
  authorLogin: z.string().optional().describe("The author's GitHub login, where the history was read and gives one."),
  uncommitted: z.boolean().optional().describe("The run's files are a working tree that differs from this commit."),
});

export const DiagnosticSchema = z.object({
  file: z.string().nullable(),
  line: z.number().nullable(),
  column: z.number().nullable(),
  severity: z.enum(["error", "warning", "note"]),
  rule: z.string(),
  message: z.string(),
  excerpt: z.object({ text: z.string(), length: z.number() }).optional(),
});

const WaitingSchema = z.object({
  reason: z.string(),
  since: z.string(),
  /** When a bake ends or a window opens. */
  until: z.string().optional(),
});
export type Waiting = z.infer<typeof WaitingSchema>;

const CauseSchema = z.object({
  kind: z.enum(["push", "manual", "release", "rerun", "retry", "rollback", "roll-forward"]),
  actor: ActorSchema,
  reason: z.string().optional(),
  /** The run whose plan this one repeats. */
  of: z.string().optional(),
});
export type Cause = z.infer<typeof CauseSchema>;

const StepReportSchema = z.object({
  name: z.string(),
  status: z.enum(["queued", "running", "succeeded", "failed", "skipped", "cancelled"]),
  attempts: z.number(),
  exitCode: z.number().nullable(),
  startedAt: z.string().optional(),
  endedAt: z.string().optional(),
  error: z.string().optional(),
});

export const JobViewSchema = z.object({
  /** Unique in the run: the stage's number and the job's, as in `1.0`. */
  id: z.string(),
  stage: z.string().nullable(),
  key: z.string(),
  name: z.string(),
  /** A step's or artifact's type, or `shell` for a blueprint's job. */
  type: z.string(),
  /** The ids of the direct prerequisites. */
  needs: z.array(z.string()),
  status: JobStatusSchema,
  /** Why the job failed, was skipped or is still queued. */
  error: z.string().nullable(),
  waiting: WaitingSchema.nullable(),
  outputs: z.record(z.string(), z.json()),
  mocked: z.boolean(),
  reused: z.boolean(),
  allowFailure: z.boolean(),
  startedAt: z.string().nullable(),
  endedAt: z.string().nullable(),
  attempts: z.number().optional().describe("For a step with `retry`: the number of its current or last attempt."),
  steps: z.array(StepReportSchema).optional(),
});
export type JobView = z.infer<typeof JobViewSchema>;

const DecisionSchema = z.object({
  actor: ActorSchema,
  at: z.string(),
  comment: z.string().optional(),
  countsFor: z.array(z.number()).optional().describe("The places in `rules` of those that it counts towards."),
  leftOut: z.string().optional().describe("Why it does not count towards the rules that leave out authors."),
  givenOn: z.string().optional().describe("The earlier request, about the same revision, on which it was given."),
});
export type GivenDecision = z.infer<typeof DecisionSchema>;

export const ApprovalRuleSchema = z.object({
  approvers: z.array(z.string()).describe("Users, service tokens and `@teams`. Empty allows every approver."),
  minApprovals: z.number(),
  notAuthor: z.boolean(),
});
export type ApprovalRule = z.infer<typeof ApprovalRuleSchema>;

export const ApprovalViewSchema = z.object({
  id: z.string(),
  /**
   * A `bake` ends by itself, but a decision can end it early. `protection` asks to enter a protected stage, and
   * `rejection` to lift an earlier rejection.
   */
  kind: z.enum(["manual", "terraform", "step", "bake", "definition", "release", "protection", "rejection"]),
  status: z.enum(["pending", "approved", "rejected", "expired", "withdrawn"]),
  run: z.string(),
  project: z.string(),
  name: z.string(),
  revision: z.number().nullable(),
  commit: CommitSchema.nullable(),
  stage: z.string().nullable(),
  /** The job's id; null for a request that a gate makes. */
  job: z.string().nullable(),
  title: z.string(),
  /** The step's own text, the Terraform summary or the definition's diff. A diff is not for Slack or GitHub. */
  detail: z.string(),
  /** The hash of what is shown. A decision that carries a different digest is refused. */
  digest: z.string(),
  requestedAt: z.string(),
  expiresAt: z.string().describe("In the year 9999 for a request that never expires."),
  /** When it expired or was withdrawn. */
  closedAt: z.string().optional(),
  decision: DecisionSchema.nullable(),
  release: z.string().optional().describe("The release that asks. `run` is then its first run."),
  approvers: z.array(z.string()).optional().describe("Only these users may decide, and all of them must approve."),
  rules: z.array(ApprovalRuleSchema).optional().describe("Who may decide, and how many must approve. All apply."),
  approvals: z.array(DecisionSchema).optional().describe("Those given so far, under `approvers` or `rules`."),
  lifts: z
    .array(z.string())
    .optional()
    .describe("The rejected requests whose rejection an approval of this one lifts."),
  warnings: z.array(z.string()).optional().describe("What has happened since it was asked that bears on the decision."),
});
export type ApprovalView = z.infer<typeof ApprovalViewSchema>;

const StageProgressSchema = z.object({
  name: z.string().nullable(),
  wave: z.string().optional(),
  status: JobStatusSchema,
  startedAt: z.string().optional(),
  endedAt: z.string().optional(),
});
export type StageProgress = z.infer<typeof StageProgressSchema>;

export const RunSummarySchema = z.object({
  id: z.string(),
  kind: z.enum(["pipeline", "blueprint", "registry"]),
  /** A repository's `owner/name`, a local folder or a project's name. */
  project: z.string(),
  name: z.string(),
  title: z.string().nullable(),
  environment: z.string().nullable(),
  sha: z.string().nullable(),
  commit: CommitSchema.nullable(),
  branch: z.string().nullable(),
  offBranch: z.boolean().optional().describe("`branch` is not the one that the pipeline tracks."),
  revision: z.number().nullable(),
  release: z.string().nullable(),
  cause: CauseSchema,
  status: RunStatusSchema,
  cancelling: z.boolean(),
  error: z.string().nullable(),
  waiting: WaitingSchema.nullable(),
  /** The revisions that this one overtook in a queue. */
  superseded: z.array(z.number()),
  /** Indexed by stage number. The stage with no name holds a blueprint's jobs or a pipeline's builds. */
  stages: z.array(StageProgressSchema),
  createdAt: z.string(),
  endedAt: z.string().nullable(),
});
export type RunSummary = z.infer<typeof RunSummarySchema>;

const UsedOutputsSchema = z.object({
  stage: z.string(),
  pipeline: z.string(),
  revision: z.number(),
  run: z.string(),
  outputs: z.record(z.string(), z.json()).describe("By step and name, as in `queue.url`. Secrets are masked."),
});

export const RunViewSchema = RunSummarySchema.extend({
  jobs: z.array(JobViewSchema),
  approvals: z.array(ApprovalViewSchema),
  diagnostics: z.array(DiagnosticSchema),
  inputs: z.record(z.string(), z.json()),
  used: z.array(UsedOutputsSchema).optional().describe("What its stages have read from pipelines in `depends_on`."),
  /** The local process that executed it has died, and `slipway resume` carries it on. */
  suspended: z.boolean(),
  /** The runs that wait for a stage or group that this one holds. */
  queuedBehind: z.array(z.object({ run: z.string(), revision: z.number().nullable() })),
});
export type RunView = z.infer<typeof RunViewSchema>;

export const DeploymentSchema = z.object({
  run: z.string(),
  revision: z.number(),
  /** In a view, its message is only the subject. */
  commit: CommitSchema.nullable(),
  at: z.string(),
  sideBranch: z.string().optional().describe("Where the commit came from, if not from the tracked branch."),
  rolledBack: z.boolean().optional().describe("In `history`: a rollback took this revision out."),
});
export type Deployment = z.infer<typeof DeploymentSchema>;

const BlockerSchema = z.object({
  kind: z.enum(["stopped", "rollback", "alarm", "window", "freeze"]),
  reason: z.string(),
  since: z.string().optional(),
  until: z.string().optional(),
});
export type Blocker = z.infer<typeof BlockerSchema>;

const PartialSchema = DeploymentSchema.extend({
  jobs: z.array(z.string()).describe("The names of its changing jobs that have started; at most 50."),
});

const RollbackViewSchema = z.object({
  run: z.string(),
  revision: z.number(),
  status: z.enum(["queued", "running", "succeeded", "failed", "cancelled", "interrupted"]),
});
export type RollbackView = z.infer<typeof RollbackViewSchema>;

export const LaneNoteSchema = z.object({
  kind: z.enum(["rollback", "in-flight", "partial", "failed", "blocked", "queued"]),
  tone: z.enum(["bad", "wait", "busy", "quiet"]),
  text: z.string(),
  run: z.string().optional(),
  until: z.string().optional().describe("When a bake ends."),
});
export type LaneNote = z.infer<typeof LaneNoteSchema>;

export const StageViewSchema = z.object({
  name: z.string(),
  wave: z.string().optional().describe("Neighbouring stages with the same wave run side by side."),
  accountId: z.string(),
  region: z.string(),
  live: DeploymentSchema.nullable().describe("The last revision that succeeded there."),
  partial: PartialSchema.nullable().describe("A later run that has begun to change the stage. Null while it is whole."),
  rollback: RollbackViewSchema.nullable().describe("The latest rollback, until something else is deployed."),
  /** Earlier successful deployments, newest first: what a rollback can go to. */
  history: z.array(DeploymentSchema),
  inFlight: DeploymentSchema.nullable(),
  /** The latest attempt, if it did not succeed. */
  failed: DeploymentSchema.nullable(),
  queued: z.array(DeploymentSchema),
  blockers: z.array(BlockerSchema),
  notes: z.array(LaneNoteSchema).describe("All of this in sentences, the most pressing first."),
  state: z.string().describe("Send it as `seen` with a request that must not act on any other state of the stage."),
});
export type StageView = z.infer<typeof StageViewSchema>;

export const RollbackPreviewSchema = z.object({
  target: DeploymentSchema,
  follows: z.string().nullable().describe("The run of a rollback to this target that is under way already."),
  cancels: DeploymentSchema.nullable().describe("The run that is in the stage."),
  jobs: z.array(
    z.object({
      name: z.string(),
      action: z.enum(["run", "try", "keep", "skip"]).describe("`try` runs, and its failure holds nothing back."),
      reason: z.string().nullable(),
    }),
  ),
  sameArtifacts: z.boolean().describe("The target has the very artifacts that the stage holds."),
  notes: z.array(z.string()).describe("What to know before going ahead."),
  state: z.string().describe("The stage's `state`, on which all this rests."),
});
export type RollbackPreview = z.infer<typeof RollbackPreviewSchema>;

export const WaveRollbackPreviewSchema = z.object({
  stages: z.array(
    z.object({
      name: z.string(),
      rollback: RollbackPreviewSchema.nullable().describe("Null for a stage that needs none, and is only blocked."),
    }),
  ),
});
export type WaveRollbackPreview = z.infer<typeof WaveRollbackPreviewSchema>;

export const PipelineViewSchema = z.object({
  project: z.string(),
  name: z.string(),
  latest: RunSummarySchema.nullable(),
  stages: z.array(StageViewSchema),
});
export type PipelineView = z.infer<typeof PipelineViewSchema>;

export const LogPageSchema = z.object({
  /** As printed, colour codes included. */
  text: z.string(),
  /** The `after` of the next read. */
  cursor: z.string(),
  /** Whether more can be read at once. */
  more: z.boolean(),
  /** Whether the job has ended and this is its last page. */
  complete: z.boolean(),
});
export type LogPage = z.infer<typeof LogPageSchema>;
