import { quorumProblem } from "../../../plan/approvers.js";
import type { Report, Reporter } from "../../report.js";
import { quote } from "../../wording.js";
import { keyOf } from "../../yaml/conform.js";
import { toJson } from "../../yaml/tree.js";
import type { StepModel } from "../model.js";
import { concernsGate } from "./run-keys.js";

/** Refuses a quorum that is written out and can never be met. One that has expressions is checked when its step starts. */
function checkQuorum({ params }: StepModel, report: Reporter): void {
  const [who, least] = [params.get("approvers"), params.get("min_approvals")];
  const names = who ? [toJson(who)].flat().map(String) : [];
  const needed = Number(least && toJson(least));
  const problem = needed > 1 && !names.some((name) => name.includes("${{")) && quorumProblem(names, needed);
  if (problem) report.error(least, "invalid-param", problem);
}

/** Checks a manual approval, and notes the steps below it that deploy beside it and not after it. */
export function checkApproval(
  steps: StepModel[],
  number: number,
  follows: (step: number, earlier: number) => boolean,
  report: Report,
): void {
  const approval = steps[number];
  if (approval?.type?.approvalKind !== "manual") return;
  checkQuorum(approval, report);
  for (const [later, step] of steps.entries()) {
    if (later <= number || follows(later, number) || follows(number, later) || !step.draft.goes_after) continue;
    if (step.type?.changesStage === "never" || !concernsGate(step, approval)) continue;
    const message = `${quote(step.name)} does not wait for ${quote(approval.name)}, so it deploys whether or not that is approved.`;
    report.note(keyOf(step.draft, "goes_after"), "ungated-step", message);
  }
}
