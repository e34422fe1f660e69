import * as z from "zod";
import { UserError } from "../base/errors.js";
import { StepTypes } from "../plan/plan.js";
import { display, literal, type Value } from "../plan/value.js";
import { defineStep } from "../step-kit/step.js";
import { amount } from "./support/fields.js";

/** A Step Functions execution lasts a year at most. */
const MAX_BAKE_MINUTES = 300 * 24 * 60;

function bakeMinutes(params: Record<string, Value>): number {
  const given = display(params.duration_minutes ?? literal(null));
  const minutes = typeof given === "string" && given.trim() !== "" ? Number(given) : given;
  if (typeof minutes === "number" && minutes >= 0 && minutes <= MAX_BAKE_MINUTES) return minutes;
  throw new UserError(
    `duration_minutes must be a number from 0 to ${MAX_BAKE_MINUTES}, and is ${JSON.stringify(given)}`,
  );
}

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
  changesStage: "never",
  inRollback: { action: "skip", reason: "A rollback does not bake" },
  isGate: true,
  approvalKind: "bake",
  waitsFor(params) {
    const minutes = bakeMinutes(params);
    return {
      minutes,
      detail: `Bakes for ${minutes} minutes. Approving ends the bake early, and rejecting fails the deployment.`,
    };
  },
  vendorParams: ["duration_minutes"],
});
