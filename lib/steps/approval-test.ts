import { defineStep } from "../step-kit/step.js";
import { runScript, scriptParams, scriptSpec } from "./script-run.js";

export const approvalTest = defineStep({
  ...scriptSpec,
  type: "DEVRAMPS:APPROVAL:TEST",
  summary: "A test gate: runs a script, and lets the stage go on only if it exits with 0.",
  changesStage: "never",
  isGate: true,
  params: scriptParams,
  run: (params, context) => runScript(params, context),
});
