import * as z from "zod";
import { UserError } from "../base/errors.js";
import { MAX_APPROVERS, quorumProblem, sortedApprovers } from "../plan/approvers.js";
import { display, textOf, type Value } from "../plan/value.js";
import { defineStep } from "../step-kit/step.js";
import { text, textOrEmpty } from "./support/fields.js";

const quorumParams = z.object({
  approvers: z
    .union([z.array(text).min(1).max(MAX_APPROVERS), text.transform((name) => [name])])
    .optional()
    .describe("Who may decide: users, service tokens and `@teams`. By default every approver."),
  min_approvals: z
    .preprocess(
      (value) => (typeof value === "string" && /^\d+$/.test(value) ? Number(value) : value),
      z.int().min(1).max(MAX_APPROVERS),
    )
    .optional()
    .describe("How many different ones must approve. By default 1."),
});

function quorumOf({ approvers: who, min_approvals: least }: Record<string, Value>) {
  if (who === undefined && least === undefined) return undefined;
  const { data, error } = quorumParams.safeParse({
    approvers: who && display(who),
    min_approvals: least && display(least),
  });
  if (!data) throw new UserError(`${error.issues[0]?.path[0]?.toString()} is not valid: ${error.issues[0]?.message}`);
  const { approvers = [], min_approvals: minApprovals = 1 } = data;
  const problem = quorumProblem(approvers, minApprovals);
  if (problem) throw new UserError(problem);
  return { approvers: sortedApprovers(approvers), minApprovals };
}

export const approvalManual = defineStep({
  type: "SLIPWAY:APPROVAL:MANUAL",
  role: "step",
  summary: "Waits until a person approves. A rejection fails the stage.",
  params: z.object({ message: textOrEmpty.optional().describe("What the approver reads."), ...quorumParams.shape }),
  outputs: { approver: "Who approved. Several names have commas between them." },
  iam: [],
  compute: "control",
  needsAws: false,
  timeoutMinutes: 30,
  changesStage: "never",
  // A rollback must not wait for someone to wake up.
  inRollback: { action: "keep", reason: "The revision was approved for this stage" },
  isGate: true,
  approvalKind: "manual",
  waitsFor: (params) => ({ detail: params.message ? textOf(display(params.message)) : "", quorum: quorumOf(params) }),
  vendorParams: [],
});
