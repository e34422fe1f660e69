import * as z from "zod";
import { AUDIT_KINDS } from "./audit-kind.js";
import { CoverageSchema } from "./coverage.js";

export const ActorSchema = z.object({
  kind: z.enum(["user", "token", "webhook", "system"]),
  /** An e-mail address, a token's name, a GitHub login or the local user's name. */
  name: z.string(),
});
export type Actor = z.infer<typeof ActorSchema>;

export const SYSTEM: Actor = { kind: "system", name: "slipway" };

const UnchangedSchema = z.object({
  sha: z.string().describe("The commit that was pushed."),
  since: z.string().describe("The run of the revision that has the same content."),
  standing: z
    .enum(["succeeded", "under-way", "failed", "cancelled", "rejected", "rolled-back"])
    .describe("How that revision stood at the time."),
});
export type Unchanged = z.infer<typeof UnchangedSchema>;

export const AuditKindSchema = z.enum(AUDIT_KINDS);

export const AuditEventSchema = z.object({
  id: z.string(),
  at: z.string(),
  type: z.enum([
    "synthesis_failed",
    /** A push made no revision, because nothing that the pipeline watches has changed. */
    "push_unchanged",
    "run_started",
    "run_ended",
    "run_cancel_requested",
    "stage_started",
    "stage_succeeded",
    "stage_failed",
    "stage_cancelled",
    "stage_retried",
    "stage_auto_rolled_back",
    "stage_rolled_back",
    "stage_rolled_forward",
    "promotions_stopped",
    "promotions_resumed",
    "stage_unblocked",
    "blockers_bypassed",
    "job_started",
    "job_succeeded",
    "job_failed",
    "job_skipped",
    "job_cancelled",
    "approval_required",
    /** A newer revision with other code has queued behind a Terraform plan that awaits approval. */
    "approval_outdated",
    /** One of several approvals that a request needs. The last one is `approval_approved`. */
    "approval_given",
    "approval_approved",
    "approval_rejected",
    /** Expired, or withdrawn because its job ended. */
    "approval_closed",
    "release_changed",
    /** A secret, variable, environment, blueprint, registry, agent, user, token, protection or freeze. */
    "setting_changed",
  ]),
  /** What the event is about, more broadly than `type`. Always set in the audit log's answers. */
  kind: AuditKindSchema.optional(),
  actor: ActorSchema,
  /** One sentence. It may hold users' text, and never a secret. */
  summary: z.string(),
  reason: z.string().optional(),
  project: z.string().optional(),
  /** The pipeline's or blueprint's name. */
  name: z.string().optional(),
  run: z.string().optional(),
  revision: z.number().optional(),
  stage: z.string().optional(),
  /** A blueprint's counterpart of `stage`. */
  environment: z.string().optional(),
  job: z.string().optional(),
  approval: z.string().optional(),
  /** For a protection or a freeze: where it holds, and where the one that it replaces held. */
  coverages: z.array(CoverageSchema).optional(),
  unchanged: UnchangedSchema.optional(),
});
export type AuditEvent = z.infer<typeof AuditEventSchema>;
