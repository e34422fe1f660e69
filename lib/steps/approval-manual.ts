import * as z from "zod";
import { display, textOf } from "../plan/value.js";
import { defineStep } from "../step-kit/step.js";
import { textOrEmpty } from "./support/fields.js";

export const approvalManual = defineStep({
  type: "SLIPWAY:APPROVAL:MANUAL",
  role: "step",
  summary: "Waits until a person approves. A rejection fails the stage.",
  params: z.object({ message: textOrEmpty.optional().describe("What the approver reads.") }),
  outputs: { approver: "Who approved." },
  iam: [],
  compute: "control",
  needsAws: false,
  timeoutMinutes: 30,
  changesStage: "never",
  // A rollback must not wait for someone to wake up.
  inRollback: { action: "keep", reason: "The revision was approved for this stage" },
  isGate: true,
  approvalKind: "manual",
  waitsFor: ({ message }) => ({ detail: message ? textOf(display(message)) : "" }),
  vendorParams: [],
});
