import * as z from "zod";
import type { PollOutput, PrepareOutput, RunOutput, StepOutput, TriggerOutput } from "./outputs.js";
import type { ApprovalContext } from "./steps.js";

// These schemas are built with the registry's own Zod, so they use only what versions 3 and 4 share.

type State = Record<string, unknown>;

export type StepRegistryInput =
  | { job: "SYNTHESIZE-METADATA" }
  | { job: "EXECUTE"; type: string; params: State; approvalContext?: ApprovalContext; pollingState?: State };

const map = z.record(z.string(), z.unknown());
const success = z.object({ status: z.literal("SUCCESS"), data: map.optional() });
const failed = z.object({ status: z.literal("FAILED"), error: z.string(), errorCode: z.string().optional() });
const approvalRequired = z.object({
  status: z.literal("APPROVAL_REQUIRED"),
  approvalRequest: z.object({ context: z.string().optional() }),
});
const triggered = z.object({ status: z.literal("TRIGGERED"), pollingState: map });
const pollAgain = z.object({ status: z.literal("POLL_AGAIN"), pollingState: map, retryAfterMs: z.number().optional() });

export const ApprovalContextSchema: z.ZodType<ApprovalContext> = z.object({
  approved: z.literal(true),
  approverId: z.string().optional(),
});

export const PrepareOutputSchema: z.ZodType<PrepareOutput> = z.discriminatedUnion("status", [approvalRequired, failed]);
export const RunOutputSchema: z.ZodType<RunOutput> = z.discriminatedUnion("status", [success, failed]);
export const TriggerOutputSchema: z.ZodType<TriggerOutput> = z.discriminatedUnion("status", [triggered, failed]);
export const PollOutputSchema: z.ZodType<PollOutput> = z.discriminatedUnion("status", [pollAgain, success, failed]);
export const StepOutputSchema: z.ZodType<StepOutput> = z.discriminatedUnion("status", [
  success,
  failed,
  approvalRequired,
  triggered,
  pollAgain,
]);

export const StepRegistryInputSchema: z.ZodType<StepRegistryInput> = z.discriminatedUnion("job", [
  z.object({ job: z.literal("SYNTHESIZE-METADATA") }),
  z.object({
    job: z.literal("EXECUTE"),
    type: z.string(),
    params: map,
    approvalContext: ApprovalContextSchema.optional(),
    pollingState: map.optional(),
  }),
]);
