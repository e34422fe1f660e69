import { z } from "zod";

/** A deciding button's `action_id` is its verdict. */
export const ButtonActionSchema = z.enum(["approved", "rejected"]);
export type ButtonAction = z.infer<typeof ButtonActionSchema>;

/** A deciding button's `value`, as JSON: the request's id, and the hash of what the message showed. */
export const ButtonValueSchema = z.object({ approval: z.string(), digest: z.string() });
export type ButtonValue = z.infer<typeof ButtonValueSchema>;
