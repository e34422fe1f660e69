import type { Plan } from "../../plan/plan.js";
import { skipReasons } from "../../plan/stage-order.js";
import type { Control } from "../control.js";
import { confirmKeptResults } from "../lanes/kept-results.js";
import { type Lane, occupant, occupants, rollbackAheadOf, waitersOf } from "../lanes/lane.js";
import { dropLeftover } from "../lanes/occupancy.js";
import { applyToLane, entryFor, getLane, groupLane, laneOfStage } from "../lanes/store.js";
import { SYSTEM } from "../model/event.js";
import { resultOf } from "../model/job.js";
import type { Run } from "../model/run.js";
import { jobsOfStage } from "../runs/job-store.js";
import { entryAt, flagCancellation, holdAtGate, updateRun, withStage } from "../runs/runs.js";
import { takeGroupLane, tryGroupGate } from "./group-gate.js";
import type { GateOutcome } from "./stage-gate.js";

/** The run's concurrency, unless it has no job to run: then it neither takes nor cancels the group. */
export async function neededConcurrency(control: Control, run: Run, plan: Plan): Promise<Plan["concurrency"]> {
  if (plan.concurrency === undefined) return undefined;
  const stage = entryAt(plan.stages, 0);
  const records = run.cause.kind === "rerun" ? await jobsOfStage(control, run.id, 0) : [];
  const kept = new Set(records.flatMap((record) => (resultOf(record)?.reused ? record.job : [])));
  const skipped = skipReasons(stage);
  const hasWork = stage.jobs.some(({ mock }, number) => !mock && !kept.has(number) && skipped[number] === undefined);
  return hasWork ? plan.concurrency : undefined;
}

function mustWait(lane: Lane, run: Run): boolean {
  return !run.rollback && !occupant(lane, run.id) && rollbackAheadOf(lane, run.id) !== undefined;
}

/** Queues the run behind a rollback. The rollback needs the concurrency group, so the run gives the group back. */
async function waitForRollback(control: Control, run: Run, plan: Plan, id: string): Promise<GateOutcome> {
  const group = (await neededConcurrency(control, run, plan))?.group;
  const queue = group === undefined ? undefined : await takeGroupLane(control, run, group, true);
  const lane = await applyToLane(control, id, { type: "arrive", entry: entryFor(control, run), held: true });
  if (!mustWait(lane, run)) return tryEnvironmentGate(control, run, plan);

  const affected = await dropLeftover(control, lane, lane.rollback?.run);
  if (group !== undefined && queue?.holder?.run === run.id) {
    const stepBack = { type: "stepBack", run: run.id, since: queue.holder.at } as const;
    const others = waitersOf(await applyToLane(control, groupLane(run, group), stepBack));
    affected.push(...others.filter((other) => other !== run.id));
  }
  const reason = `Queued behind the rollback of ${run.environment ?? run.name} (run ${lane.rollback?.run})`;
  await holdAtGate(control, run, "queued", { reason });
  return { affected };
}

/** Takes a blueprint's run into its concurrency group and its environment, behind any rollback of that environment. */
export async function tryEnvironmentGate(control: Control, run: Run, plan: Plan): Promise<GateOutcome> {
  const id = run.kind === "blueprint" ? laneOfStage(run, 0) : undefined;
  if (id !== undefined && mustWait(await getLane(control, id), run)) return waitForRollback(control, run, plan, id);
  const group = await tryGroupGate(control, run, await neededConcurrency(control, run, plan));
  if (id === undefined || group.next !== "run") return group;

  const lane = await applyToLane(control, id, { type: "arrive", entry: entryFor(control, run) });
  if (mustWait(lane, run)) return waitForRollback(control, run, plan, id);
  if (occupant(lane, run.id)) {
    await updateRun(control, run.id, (current) =>
      current.admitted ? undefined : { stages: withStage(current, 0, { found: lane.history[0] ?? null }) },
    );
    // If kept results were discarded, the run has jobs to run again and may now need its group.
    const hasForgotten = await confirmKeptResults(control, run, 0, entryAt(plan.stages, 0), lane);
    return hasForgotten ? tryEnvironmentGate(control, run, plan) : { next: "run" };
  }
  if (!waitersOf(lane).includes(run.id)) {
    const reason = "Another deployment has taken this rollback's place";
    await flagCancellation(
      control,
      run.id,
      { outcome: "superseded", actor: SYSTEM, reason },
      ({ admitted }) => !admitted,
    );
    return { next: "stop" };
  }
  const ahead = occupants(lane)[0]?.run;
  await holdAtGate(control, run, "queued", { reason: `Queued for ${run.environment ?? run.name} behind run ${ahead}` });
  return { affected: await dropLeftover(control, lane, ahead) };
}
