import * as z from "zod";

export const RoleSchema = z.enum(["viewer", "operator", "approver", "admin"]);
export type Role = z.infer<typeof RoleSchema>;

/** Whether someone who holds these roles may do what `needed` may. */
export function grants(held: readonly Role[], needed: Role): boolean {
  return held.includes("admin") || held.includes(needed) || (needed === "viewer" && held.length > 0);
}

/** A role that holds only in matching projects, or only for matching pipelines and blueprints. `*` is a wildcard. */
export const LimitedRoleSchema = z.object({
  role: RoleSchema.exclude(["admin"], "cannot be admin, which always covers the whole installation"),
  project: z.string().min(1).max(500),
  pipeline: z.string().min(1).max(200).optional().describe("Also a blueprint's name. By default, all of them."),
});
export type LimitedRole = z.infer<typeof LimitedRoleSchema>;
