import { hashOf } from "../../base/hash.js";
import { clip } from "../../base/text.js";
import { verdictsOn } from "../approvals/verdicts.js";
import type { Control } from "../control.js";
import { approvalBy, INPUT_LINE } from "../model/approval.js";
import type { Run } from "../model/run.js";
import type { ApprovalRule, ApprovalView, GivenDecision } from "../model/views.js";
import type { Place } from "../protection/coverage.js";
import { eligibility } from "../protection/eligibility.js";
import { rulesFor } from "../protection/rules.js";
import { askAtGate, retireAtGate } from "./gate-requests.js";

const MAX_DETAIL_LENGTH = 100_000;

function detailOf({ name, revision, title, cause, blueprint, branch, offBranch }: Run, place: Place): string {
  const file = blueprint?.releaseFile;
  const lines = [
    `${revision === undefined ? (title ?? "A run") : `Revision ${revision}`} of ${name} waits to enter ${place.name}.`,
    offBranch && `It comes from ${branch}, which is not the tracked branch.`,
    cause.kind === "roll-forward" && `${cause.actor.name} rolled it forward, past the earlier stages: ${cause.reason}`,
    blueprint && `Launched by: ${cause.actor.name}`,
    file && `File: ${JSON.stringify(file.name)}, SHA-256 ${file.sha256}`,
    ...Object.entries(blueprint?.inputs ?? {}).map(([key, value]) => `${INPUT_LINE}${key}: ${JSON.stringify(value)}`),
  ];
  return clip(lines.filter(Boolean).join("\n"), MAX_DETAIL_LENGTH);
}

/** The approvals that this revision has had for this place, in any run, as far as they count under today's rules. */
async function earlierApprovals(
  control: Control,
  run: Run,
  stage: string,
  rules: ApprovalRule[],
): Promise<GivenDecision[]> {
  const approvals: GivenDecision[] = [];
  for (const request of await verdictsOn(control, run)) {
    const isSame =
      request.kind === "protection" && request.stage === stage && request.revision === (run.revision ?? null);
    if (!isSame || request.status === "rejected" || request.status === "expired") continue;
    for (const given of request.approvals ?? []) {
      if (approvalBy({ approvals }, given.actor.name)) continue;
      const { countsFor, authorship: leftOut } = await eligibility(control, run, { rules, stage }, given.actor);
      if (countsFor.length > 0) approvals.push({ ...given, countsFor, leftOut, givenOn: given.givenOn ?? request.id });
    }
  }
  return approvals;
}

/** The run's request to enter a protected place, under the rules as they are now. Undefined if no rule guards it. */
export async function followProtection(control: Control, run: Run, place: Place): Promise<ApprovalView | undefined> {
  const about = { kind: "protection", stage: place.name } as const;
  const rules = await rulesFor(control, place);
  const question = async () => ({
    ...about,
    rules,
    title: "Protected deployment",
    detail: detailOf(run, place),
    approvals: await earlierApprovals(control, run, place.name, rules),
  });
  const request =
    rules.length > 0 ? await askAtGate(control, run, `protection/${place.name}/${hashOf(rules)}`, question) : undefined;
  await retireAtGate(control, run, about, request);
  return request;
}
