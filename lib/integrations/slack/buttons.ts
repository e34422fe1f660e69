import * as z from "zod";
import { hashOf } from "../../base/hash.js";

/** A deciding button's `action_id` is its verdict. */
export const ButtonActionSchema = z.enum(["approved", "rejected"]);
export type ButtonAction = z.infer<typeof ButtonActionSchema>;

/** A deciding button's `value`, as JSON: the request's id, and hashes of what the message showed. */
export const ButtonValueSchema = z.object({ approval: z.string(), digest: z.string(), warned: z.string().optional() });
export type ButtonValue = z.infer<typeof ButtonValueSchema>;

export function hashOfWarnings(warnings: string[] = []): string | undefined {
  return warnings.length > 0 ? hashOf(warnings).slice(0, 16) : undefined;
}
