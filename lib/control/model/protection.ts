import * as z from "zod";
import { CoverageSchema } from "./coverage.js";
import { ActorSchema } from "./event.js";
import { ApprovalRuleSchema } from "./views.js";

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
