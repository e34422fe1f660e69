import * as z from "zod";
import { ActorSchema } from "./event.js";
import { LaneNoteSchema } from "./views.js";

const ReleaseFileSchema = z.object({
  name: z.string(),
  blob: z.string(),
  size: z.number(),
  sha256: z.string(),
  /** Where it came from, if it is an asset of a GitHub release. */
  origin: z.object({ repository: z.string(), tag: z.string() }).optional(),
});

const Sha256 = z.string().regex(/^[0-9a-f]{64}$/);

/** A file that has been uploaded, or an asset of a GitHub release. */
export const FileChoiceSchema = z.union([
  z.object({
    upload: z.string().regex(/^[0-9a-f]{48}$/),
    name: z.string().regex(/^(?!\.\.?$)[^/\\\0]{1,255}$/, "must be a file's name, with no folder"),
    sha256: Sha256,
  }),
  z.object({
    repository: z.string().min(1),
    tag: z.string().min(1),
    asset: z.string().regex(/^(?!\.\.?$)[^/\\\0]{1,255}$/),
    /** If given, the launch is refused when the asset's hash differs. */
    sha256: Sha256.optional(),
  }),
]);
export type FileChoice = z.infer<typeof FileChoiceSchema>;

export const RollbackPolicySchema = z.object({
  /** The key of the job whose failure counts. Null: any run that fails. */
  job: z.string().nullable().default(null),
  delaySeconds: z
    .number()
    .int()
    .min(0)
    .max(7 * 24 * 3600)
    .default(0),
  to: z
    .discriminatedUnion("mode", [
      z.object({ mode: z.literal("last-successful") }),
      z.object({ mode: z.literal("release"), release: z.string().min(1) }),
      z.object({
        mode: z.literal("version"),
        file: FileChoiceSchema.optional(),
        blueprint: z.string().min(1).optional(),
        inputs: z.record(z.string(), z.json()).optional(),
      }),
    ])
    .default({ mode: "last-successful" }),
});
export type RollbackPolicy = z.infer<typeof RollbackPolicySchema>;

export const ReleaseSchema = z.object({
  id: z.string(),
  project: z.string(),
  blueprint: z.string(),
  version: z.number(),
  title: z.string(),
  file: ReleaseFileSchema.nullable(),
  inputs: z.record(z.string(), z.json()),
  environments: z.array(z.string()),
  mode: z.enum(["sequential", "parallel"]),
  /** Every listed approver must approve. */
  approvers: z.array(z.object({ name: z.string(), approvedAt: z.string().nullable() })),
  comments: z.array(z.object({ actor: ActorSchema, at: z.string(), text: z.string() })),
  status: z.enum(["pending_approval", "queued", "running", "succeeded", "failed", "cancelled"]),
  /** One for each environment, and then any reruns. */
  deployments: z.array(z.object({ environment: z.string().nullable(), run: z.string() })),
  rollbackPolicy: RollbackPolicySchema.nullable(),
  /** `dueAt` is when the policy acts. `outcome` is null until then, and afterwards describes the rollbacks. */
  rollback: z.object({ dueAt: z.string(), outcome: z.string().nullable(), releases: z.array(z.string()) }).nullable(),
  /** The failed release that this one rolls back. */
  rollbackOf: z.string().nullable(),
  /** The earlier release that this rollback deploys again. */
  restores: z.object({ id: z.string(), title: z.string() }).nullable(),
  cancelledBy: ActorSchema.nullable(),
  createdBy: ActorSchema,
  createdAt: z.string(),
});
export type Release = z.infer<typeof ReleaseSchema>;

export const ReleaseStandingSchema = z.object({
  warnings: z.array(z.string()).describe("What to know of the release as it stands, such as before approving it."),
  backwards: z
    .array(z.object({ environment: z.string().nullable(), text: z.string() }))
    .describe("The environments that hold a newer release, for whoever reruns this one."),
  state: z.string().describe("Send it as `seen` with an approval that rests on what you saw."),
});
export type ReleaseStanding = z.infer<typeof ReleaseStandingSchema>;

export const EnvironmentViewSchema = z.object({
  environment: z.string().nullable(),
  since: z.string(),
  release: ReleaseSchema.describe("The last release that succeeded there."),
  replacedBy: z.string().nullable().describe("A run outside any release that has succeeded there since."),
  partial: z
    .object({ release: z.string().nullable(), title: z.string(), run: z.string(), jobs: z.array(z.string()) })
    .nullable()
    .describe("Another run that has changed the environment without succeeding, or at the same time."),
  notes: z.array(LaneNoteSchema),
});
export type EnvironmentView = z.infer<typeof EnvironmentViewSchema>;

/** What the policy has done about one run of a release. */
export type RollbackStep = { undoes: string; dueAt: string } & (
  | { release: string }
  /** Why nothing is rolled back. */
  | { declined: string }
);

/** The stored `rollback.outcome` only marks the policy as done. The text shown is built from the rollbacks' state. */
export interface StoredRelease extends Omit<Release, "restores"> {
  /** Absent in a release of version 0.1.0, which never expires. Only that version wrote `approvedAt` here. */
  approvalExpiresAt?: string;
  restores?: NonNullable<Release["restores"]>;
  rollbackSteps?: RollbackStep[];
}
