import { approvalsOf } from "../approvals/requests.js";
import type { Control } from "../control.js";
import { auditRun } from "../events/audit.js";
import { isWithdrawn, type Lane, type Visit } from "../lanes/lane.js";
import { lanesUnder, placeOf } from "../lanes/store.js";
import { SYSTEM } from "../model/event.js";
import type { Run } from "../model/run.js";
import type { ApprovalView } from "../model/views.js";
import { getRun, loadPlan, runTable } from "../runs/runs.js";
import { compoundId, parseJobId } from "../store/ids.js";

const isOpenPlan = ({ kind, status }: ApprovalView): boolean => kind === "terraform" && status === "pending";

/** The step's `codeId` in a run. Null if the run has no such step, and undefined if the code is unknown. */
async function codeIn(
  control: Control,
  id: string,
  stage: string | null,
  key: string,
): Promise<string | null | undefined> {
  const run = await runTable(control).get(id);
  const jobs = run && (await loadPlan(control, run)).stages.find(({ name }) => name === stage)?.jobs;
  const job = jobs?.find((candidate) => candidate.key === key);
  if (jobs && job === undefined) return null;
  return job?.work.kind === "step" ? job.work.codeId : undefined;
}

async function warningAbout(control: Control, approval: ApprovalView, lane: Lane, newer: Visit): Promise<string[]> {
  const place = parseJobId(approval.job ?? "");
  if (place === undefined || newer.revision <= (approval.revision ?? 0)) return [];
  const plan = await loadPlan(control, await getRun(control, approval.run));
  const key = plan.stages[place.stage]?.jobs[place.job]?.key ?? "";
  const [planned, next, live] = await Promise.all(
    [approval, newer, lane.history[0]].map((visit) => visit && codeIn(control, visit.run, approval.stage, key)),
  );
  if (planned === undefined || next === undefined || next === planned) return [];
  const effect =
    next === null
      ? "no longer has this step"
      : next === live
        ? "reverts this Terraform code to what is live, so it would undo this plan"
        : "changes this Terraform code again, so this plan may be out of date";
  return [`Revision ${newer.revision} is queued behind this one, and ${effect}.`];
}

export async function withWarnings(control: Control, approval: ApprovalView): Promise<ApprovalView> {
  const { status, stage, project, name, revision } = approval;
  if (status !== "pending" || stage === null || revision === null) return approval;
  const lanes = await lanesUnder(control, compoundId("stage", project, name));
  const own = lanes.find((lane) => placeOf(lane) === stage);
  const warnings = lanes
    .filter((lane) => lane !== own && isWithdrawn(lane, revision))
    .map((lane) => `A rollback has been asked for in ${placeOf(lane)}, away from this revision.`);
  if (own && isOpenPlan(approval))
    for (const newer of own.queue) warnings.push(...(await warningAbout(control, approval, own, newer)));
  return { ...approval, warnings };
}

/** Warns the approvers of a pending Terraform plan if the run that has just queued behind it changes that code. */
export async function announceOutdated(control: Control, lane: Lane, newer: Run): Promise<void> {
  const entry = lane.queue.find(({ run }) => run === newer.id);
  if (lane.holder === undefined || entry === undefined) return;
  for (const approval of (await approvalsOf(control, lane.holder.run)).filter(isOpenPlan)) {
    for (const summary of await warningAbout(control, approval, lane, entry)) {
      const about = { approval: approval.id, stage: approval.stage ?? undefined, at: entry.at, summary };
      await auditRun(control, await getRun(control, approval.run), {
        ...about,
        type: "approval_outdated",
        actor: SYSTEM,
      });
    }
  }
}
