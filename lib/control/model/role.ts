import * as z from "zod";
import { ROLES } from "./rights.js";

export { grants, type Role } from "./rights.js";

export const RoleSchema = z.enum(ROLES);

export const LimitSchema = z.object({
  project: z.string().min(1).max(500).describe("A project's name, in which `*` stands for any text."),
  pipeline: z.string().min(1).max(200).optional().describe("Likewise, a pipeline's or blueprint's. By default all."),
});

export const LimitedRoleSchema = LimitSchema.extend({
  role: RoleSchema.exclude(["admin"], "cannot be admin, which always covers the whole installation"),
});
