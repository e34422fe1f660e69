import type { GateAnswer } from "../../machine/protocol.js";
import type { Plan } from "../../plan/plan.js";
import type { Control } from "../control.js";
import { tryEnvironmentGate } from "../gates/environment-gate.js";
import { tryReleaseGate } from "../gates/release-gate.js";
import { tryReviewGate } from "../gates/review-gate.js";
import { type GateOutcome, tryStageGate } from "../gates/stage-gate.js";
import { advanceStageJobs } from "../jobs/advance.js";
import type { AdvancedBy } from "../jobs/calls.js";
import { leaveFinishedLanes } from "../lanes/occupancy.js";
import type { Run } from "../model/run.js";
import { hasEnded } from "../model/views.js";
import { entryAt, getRun, isSuspended, loadPlan, runningStage, runTable, updateRun } from "../runs/runs.js";
import { answerAll } from "../runs/task-tokens.js";

async function tryAdmission(control: Control, run: Run, plan: Plan): Promise<GateOutcome> {
  if (run.cancellation || run.error) return { next: "stop" };
  if (run.admitted) return { next: "run" };
  const affected: string[] = [];
  for (const gate of [tryReviewGate, tryReleaseGate, () => tryEnvironmentGate(control, run, plan)]) {
    const outcome = await gate(control, run);
    affected.push(...(outcome.affected ?? []));
    if (outcome.next !== "run") return { next: outcome.next, affected };
  }
  await updateRun(control, run.id, ({ admitted }) =>
    admitted ? undefined : { admitted: true, status: "running", waiting: undefined },
  );
  return { next: "run", affected };
}

/** Lets the run through the gate that it stands at, if it can pass. Gives the other runs that this may have freed. */
async function advanceGate(control: Control, run: Run, gate: NonNullable<Run["gate"]>): Promise<string[]> {
  const plan = await loadPlan(control, run);
  const { next, affected = [] } =
    gate.stage === null
      ? await tryAdmission(control, run, plan)
      : await tryStageGate(control, run, gate.stage, entryAt(plan.stages, gate.stage));
  if (next !== undefined) {
    await answerAll(control, gate.tokens, { next } satisfies GateAnswer);
    await updateRun(control, run.id, (current) =>
      current.gate?.tokens.every((token) => gate.tokens.includes(token)) ? { gate: undefined } : undefined,
    );
  }
  // This may have acted on an old reading, and put the run into a lane that it had already left.
  const after = await getRun(control, run.id);
  if (hasEnded(after.status) || after.stages[gate.stage ?? 0]?.endedAt) {
    affected.push(...(await leaveFinishedLanes(control, after)));
  }
  return affected;
}

/** Gives the other runs that may now be able to move. */
async function advanceRun(control: Control, id: string, advancedBy: AdvancedBy): Promise<string[]> {
  const run = await runTable(control).get(id);
  if (run === undefined || hasEnded(run.status)) return [];
  // With no process to execute it, a run would take a lock and do nothing with it.
  const affected = run.gate && !(await isSuspended(control, run)) ? await advanceGate(control, run, run.gate) : [];
  const stage = runningStage(run);
  if (stage >= 0) await advanceStageJobs(control, id, stage, advancedBy);
  return affected;
}

/**
 * Moves on runs that something else has freed or overtaken. Their trouble must not become their neighbour's: what
 * fails here is the reconciler's to repeat and to report.
 */
export async function advanceNeighbours(control: Control, ids: string[]): Promise<void> {
  // A run that is added again after its turn comes round again.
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
