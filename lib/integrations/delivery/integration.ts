import { z } from "zod";

export const FindingSchema = z.object({
  service: z.enum(["github", "slack"]),
  status: z.enum(["ok", "off", "broken"]),
  message: z.string(),
  fix: z.string().optional(),
});
export type Finding = z.infer<typeof FindingSchema>;

export type Health = Omit<Finding, "service">;
