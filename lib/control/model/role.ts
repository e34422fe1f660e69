import * as z from "zod";

export const RoleSchema = z.enum(["viewer", "operator", "approver", "admin"]);
export type Role = z.infer<typeof RoleSchema>;

/** Whether someone who holds these roles may do what `needed` may. */
export function grants(held: readonly Role[], needed: Role): boolean {
  return held.includes("admin") || held.includes(needed) || (needed === "viewer" && held.length > 0);
}
