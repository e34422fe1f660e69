import { z } from "zod";
import { StepTypes } from "../plan/plan.js";
import { defineStep } from "../step-kit/step.js";
import { textOrEmpty } from "./support/fields.js";

export const approvalManual = defineStep({
  type: StepTypes.manualApproval,
  role: "step",
  summary: "Waits until a person approves. A rejection fails the stage.",
  params: z.object({ message: textOrEmpty.optional().describe("What the approver reads.") }),
  outputs: { approver: "Who approved." },
  iam: [],
  compute: "control",
  needsAws: false,
  timeoutMinutes: 30,
  vendorParams: [],
});
