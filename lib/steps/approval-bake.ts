import { z } from "zod";
import { StepTypes } from "../plan/plan.js";
import { defineStep } from "../step-kit/step.js";
import { amount } from "./support/fields.js";

export const approvalBake = defineStep({
  type: StepTypes.bake,
  role: "step",
  summary: "Keeps the stage in progress for a time, so that its alarm can roll it back. A person can end or reject it.",
  params: z.object({ duration_minutes: amount.describe("How long to wait. Fractions and 0 are allowed.") }),
  outputs: {},
  iam: [],
  compute: "control",
  needsAws: false,
  timeoutMinutes: 30,
  vendorParams: ["duration_minutes"],
});
