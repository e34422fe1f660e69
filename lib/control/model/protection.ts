import * as z from "zod";
import { ActorSchema } from "./event.js";
import { ApprovalRuleSchema } from "./views.js";

/** Where a rule or a freeze holds. Exactly one of `stage` and `environment` is set. */
const CoverageSchema = z.object({
  stage: z.string().nullable().describe("A glob of pipelines' stages."),
  environment: z.string().nullable().describe("A glob of blueprints' environments."),
  project: z.string().nullable().describe("Null covers every project."),
  pipeline: z.string().nullable().describe("A glob of pipelines' or blueprints' names. Null covers all."),
});
export type Coverage = z.infer<typeof CoverageSchema>;

const origin = { createdBy: ActorSchema, createdAt: z.string() };

export const ProtectionSchema = CoverageSchema.extend({ id: z.string(), ...ApprovalRuleSchema.shape, ...origin });
export type Protection = z.infer<typeof ProtectionSchema>;

export const FreezeSchema = CoverageSchema.extend({
  name: z.string(),
  from: z.string().nullable().describe("Null: from the moment that it was set."),
  until: z.string().nullable().describe("Null: until someone lifts it."),
  reason: z.string(),
  ...origin,
});
export type Freeze = z.infer<typeof FreezeSchema>;
