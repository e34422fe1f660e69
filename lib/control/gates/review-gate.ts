import { clip } from "../../base/text.js";
import { isoTime } from "../../base/time.js";
import { compareDefinitions } from "../../language/pipeline/changes.js";
import {
  announceRequest,
  approvalId,
  approvalsOf,
  followRequest,
  retireRequest,
  waitingReason,
} from "../approvals/requests.js";
import type { Control } from "../control.js";
import { SYSTEM } from "../model/event.js";
import type { Run } from "../model/run.js";
import type { ApprovalView } from "../model/views.js";
import { loadDefinition, stagesOf } from "../pipelines/pipelines.js";
import { pipelineId, pipelineTable } from "../repositories/pipeline-record.js";
import { flagCancellation, holdAtGate, loadPlan, runsNamed, updateRun } from "../runs/runs.js";
import type { GateOutcome } from "./stage-gate.js";

const MAX_DIFF_LENGTH = 100_000;
/** How many recent runs are advanced as soon as a definition is approved. The reconciler advances the rest. */
const NEIGHBOURS = 10;

/** The diff to review, or undefined where the approved definition lets this change through. */
async function changeToReview(control: Control, approvedHash: string, nextHash: string): Promise<string | undefined> {
  const approved = await loadDefinition(control, approvedHash);
  if (approved.updateApproval === "NEVER") return undefined;
  const { changed, destructive, diff } = compareDefinitions(
    approved,
    await loadDefinition(control, nextHash),
    control.steps,
  );
  if (!changed || (approved.updateApproval !== "ALWAYS" && destructive.length === 0)) return undefined;
  const text = [...destructive.map((change) => `Destructive: ${change}`), diff].join("\n");
  if (text.length <= MAX_DIFF_LENGTH) return text;
  return `The diff is too long to show whole: read it in the repository.\n${clip(text, MAX_DIFF_LENGTH)}`;
}

async function retireRequests(control: Control, run: Run, except?: string): Promise<void> {
  for (const { id, kind } of await approvalsOf(control, run.id))
    if (kind === "definition" && id !== except) await retireRequest(control, run, id);
}

async function rejectionOf(control: Control, run: Run): Promise<ApprovalView | undefined> {
  return (await approvalsOf(control, run.id)).find(
    ({ kind, status }) => kind === "definition" && status === "rejected",
  );
}

async function pass(
  control: Control,
  run: Run,
  definition: string,
  baseline: string | undefined,
): Promise<GateOutcome> {
  const revision = run.revision ?? 0;
  const stages = stagesOf(await loadPlan(control, run));
  let raced = false;
  await pipelineTable(control).update(pipelineId(run), (pipeline) => {
    const approved = pipeline?.approved;
    raced = approved?.definition !== baseline && approved?.definition !== definition;
    return pipeline && !raced && revision > (approved?.revision ?? 0)
      ? { ...pipeline, stages, approved: { definition, revision } }
      : undefined;
  });
  if (raced) return tryReviewGate(control, run);
  await retireRequests(control, run);
  // A rejection may have come in just before its request was withdrawn.
  const rejected = await rejectionOf(control, run);
  if (rejected) return refuse(control, run, rejected);
  await updateRun(control, run.id, () => ({ unreviewed: undefined }));
  if (baseline === definition) return { next: "run" };
  const { items } = await runsNamed(control, run.project, run.name).page({ limit: NEIGHBOURS, descending: true });
  return { next: "run", affected: items.filter((id) => id !== run.id) };
}

const isUnreviewed = (run: Run): boolean => run.unreviewed !== undefined;

async function refuse(control: Control, run: Run, { decision, expiresAt }: ApprovalView): Promise<GateOutcome> {
  const error = decision
    ? `The change to the definition was rejected by ${decision.actor.name}${decision.comment ? `: ${decision.comment}` : ""}`
    : `The review of the definition timed out: nobody decided by ${expiresAt}`;
  await updateRun(control, run.id, (current) => (current.admitted ? undefined : { error }));
  return { next: "stop" };
}

/** Holds a revision for review if its definition changed and the last approved definition's rule requires that. */
export async function tryReviewGate(control: Control, run: Run): Promise<GateOutcome> {
  const definition = run.unreviewed;
  if (definition === undefined) return { next: "run" };
  // A rejection stands, even if another run has got the same definition approved since.
  const rejected = await rejectionOf(control, run);
  if (rejected) return refuse(control, run, rejected);
  const approved = (await pipelineTable(control).get(pipelineId(run)))?.approved;
  const unchanged = approved === undefined || approved.definition === definition;
  const detail = unchanged ? undefined : await changeToReview(control, approved.definition, definition);
  if (approved === undefined || detail === undefined) return pass(control, run, definition, approved?.definition);
  if (approved.revision > (run.revision ?? 0)) {
    const reason = `Superseded by revision ${approved.revision}`;
    await flagCancellation(control, run.id, { outcome: "superseded", actor: SYSTEM, reason }, isUnreviewed);
    return { next: "stop" };
  }

  // The id includes the approved definition, so a different diff opens a new request.
  const id = approvalId(run.id, `definition/${approved.definition}`);
  const title = `Change to the definition of ${run.name}`;
  const request = { id, kind: "definition" as const, title, detail, requestedAt: isoTime(control.clock.now()) };
  const approval = await followRequest(control, run, { ...request, stage: null, job: null });
  if (approval.status === "approved") return pass(control, run, definition, approved.definition);
  if (approval.status === "pending") {
    await retireRequests(control, run, id);
    await holdAtGate(control, run, "waiting", { reason: waitingReason(approval) });
    await announceRequest(control, run, approval);
    return {};
  }
  return refuse(control, run, approval);
}
