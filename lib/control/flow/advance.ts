import type { GateAnswer } from "../../machine/protocol.js";
import type { Plan } from "../../plan/plan.js";
import type { Control } from "../control.js";
import { tryEnvironmentGate } from "../gates/environment-gate.js";
import { tryPolicyGate } from "../gates/policy-gate.js";
import { tryReleaseGate } from "../gates/release-gate.js";
import { tryReviewGate } from "../gates/review-gate.js";
import { type GateOutcome, tryStageGate } from "../gates/stage-gate.js";
import { advanceStageJobs } from "../jobs/advance.js";
import type { AdvancedBy } from "../jobs/calls.js";
import { leaveFinishedLanes } from "../lanes/occupancy.js";
import type { Gate, Run } from "../model/run.js";
import { hasEnded } from "../model/views.js";
import { gateAt, gatesOf, progressOf, runningStages } from "../runs/progress.js";
import { entryAt, getRun, isSuspended, loadPlan, runTable, updateRun, withGate, withStage } from "../runs/runs.js";
import { answerAll } from "../runs/task-tokens.js";

async function tryAdmission(control: Control, run: Run, plan: Plan): Promise<GateOutcome> {
  if (run.cancellation || run.error) return { next: "stop" };
  if (run.admitted) return { next: "run" };
  const affected: string[] = [];
  for (const gate of [tryReviewGate, tryReleaseGate, tryPolicyGate, () => tryEnvironmentGate(control, run, plan)]) {
    const outcome = await gate(control, run);
    affected.push(...(outcome.affected ?? []));
    if (outcome.next !== "run") return { next: outcome.next, affected };
  }
  await updateRun(control, run.id, ({ admitted }) =>
    admitted ? undefined : { admitted: true, status: "running", waiting: undefined },
  );
  return { next: "run", affected };
}

/**
 * Marks a stage of a wave as one that the run will never enter. The run may go on in others for long, and must not keep
 * its place in this queue meanwhile. Gives the run if this is news, because its other gates then close too.
 */
async function turnAway(control: Control, { id }: Run, { stage }: Gate): Promise<string[]> {
  const marked = await updateRun(control, id, (run) => {
    const { startedAt, left, status } = entryAt(run.stages, stage ?? -1);
    if (stage === null || startedAt || left || hasEnded(status)) return undefined;
    return progressOf(withStage(run, stage, { status: "queued", waiting: undefined, left: true }));
  });
  return marked ? [id] : [];
}

/** Lets the run through a gate if it may pass. Returns the other runs that may now be able to move. */
async function advanceGate(control: Control, run: Run, gate: Gate): Promise<string[]> {
  const plan = await loadPlan(control, run);
  const { next, affected = [] } =
    gate.stage === null
      ? await tryAdmission(control, run, plan)
      : await tryStageGate(control, run, gate.stage, entryAt(plan.stages, gate.stage));
  if (next === "stop" && run.stages[gate.stage ?? -1]?.wave !== undefined)
    affected.push(...(await turnAway(control, run, gate)));
  if (next !== undefined) {
    await answerAll(control, gate.tokens, { next } satisfies GateAnswer);
    await updateRun(control, run.id, (current) =>
      gateAt(current, gate.stage)?.tokens.every((token) => gate.tokens.includes(token))
        ? withGate(current, gate.stage, undefined)
        : undefined,
    );
  }
  // The gate may have acted on a stale copy of the run, and put it back into a lane that it had already left.
  const after = await getRun(control, run.id);
  const stage = after.stages[gate.stage ?? 0];
  if (hasEnded(after.status) || stage?.endedAt || stage?.left) {
    affected.push(...(await leaveFinishedLanes(control, after)));
  }
  return affected;
}

/** Gives the other runs that may now be able to move. */
async function advanceRun(control: Control, id: string, advancedBy: AdvancedBy): Promise<string[]> {
  const run = await runTable(control).get(id);
  if (run === undefined || hasEnded(run.status)) return [];
  // With no process to execute it, a run would take a lock and do nothing with it.
  const gates = gatesOf(run).length > 0 && !(await isSuspended(control, run)) ? gatesOf(run) : [];
  const affected: string[] = [];
  // One stage's fault must not keep the others of its wave from moving.
  const failures: unknown[] = [];
  const keepGoing = (error: unknown): never[] => {
    failures.push(error);
    return [];
  };
  for (const gate of gates) affected.push(...(await advanceGate(control, run, gate).catch(keepGoing)));
  for (const stage of runningStages(run)) await advanceStageJobs(control, id, stage, advancedBy).catch(keepGoing);
  if (failures.length > 0) throw failures[0];
  return affected;
}

/** Advances runs that were freed or overtaken. Errors are left to the reconciler, so they cannot fail the caller. */
export async function advanceNeighbours(control: Control, ids: string[]): Promise<void> {
  // Deleting each id before its turn lets the loop visit a run again if it is added again.
  const due = new Set(ids);
  for (const id of due) {
    due.delete(id);
    for (const other of await advanceRun(control, id, "other").catch(() => [])) due.add(other);
  }
}

/** Does whatever is due in these runs, and in those that they free or overtake. Safe at any time, from anywhere. */
export async function advanceRuns(control: Control, ids: string[], advancedBy: AdvancedBy = "other"): Promise<void> {
  for (const id of ids) await advanceNeighbours(control, await advanceRun(control, id, advancedBy));
}
