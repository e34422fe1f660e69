import { Invalid, NotFound } from "../../base/errors.js";
import { isoTime } from "../../base/time.js";
import { wavesAfter } from "../../plan/waves.js";
import type { Control } from "../control.js";
import { audit } from "../events/audit.js";
import {
  awaitsRollback,
  endCounts,
  type Lane,
  type LaneBlocker,
  pendingRollback,
  type Rollback,
  type RollbackRequest,
  waitersOf,
} from "../lanes/lane.js";
import { departureOf } from "../lanes/occupancy.js";
import { applyToLane, getLane, placeOf, stageLane } from "../lanes/store.js";
import { SYSTEM } from "../model/event.js";
import { carriedJob, type JobRecord, resultOf } from "../model/job.js";
import type { Run, StageRecord } from "../model/run.js";
import { hasEnded } from "../model/views.js";
import { pipelineId, pipelineTable } from "../repositories/pipeline-record.js";
import { readJob } from "../runs/job-store.js";
import { inRollback } from "../runs/job-traits.js";
import { type Launch, launchPlan, runIdFor, startExecution } from "../runs/launch.js";
import { entryAt, executionOf, getRun, runTable, storedPlan } from "../runs/runs.js";
import { advanceNeighbours } from "./advance.js";

// A rollback first reserves its stage's lane. Any handler can then launch it from what the lane records.

type Named = Pick<Run, "project" | "name">;

/** The fields that a new run inherits when it repeats this run's plan. */
export function factsOf({ project, source, commit, branch, offBranch, revision }: Run): Omit<Launch, "plan" | "cause"> {
  return { project, source, commit, branch, offBranch, revision };
}

/** Stage records that mark every stage as omitted, except those that `wanted` accepts. */
export function onlyStages(run: Run, wanted: (number: number) => boolean): Record<number, Partial<StageRecord>> {
  return Object.fromEntries(
    run.stages.flatMap((_, number) => (wanted(number) ? [] : [[number, { status: "skipped", omitted: true }]])),
  );
}

/** The block that a rollback of `stage` puts on `blocked`. Its text stays true even if the rollback fails. */
export function blockFor(request: RollbackRequest, pipeline: string, stage: string, blocked = stage): LaneBlocker {
  const { run: id, actor, reason, at: since } = request;
  const why = actor.kind === "system" ? `${reason}, which called` : `${actor.name} asked`;
  const remedy = `\`slipway unblock ${pipeline} ${blocked}\` lifts this block.`;
  return { kind: "rollback", id, since, reason: `Blocked: ${why} for a rollback of ${stage}. ${remedy}` };
}

async function blockNextStages(control: Control, named: Named, stage: string, request: RollbackRequest): Promise<void> {
  const { stages = [] } = (await pipelineTable(control).get(pipelineId(named))) ?? {};
  for (const { name: next } of wavesAfter(stages, stage)[0] ?? []) {
    const blocker = blockFor(request, named.name, stage, next);
    await applyToLane(control, stageLane(named, next), { type: "block", blocker });
  }
}

/** Redeploys the target's stored plan to one stage, with its artifacts as they were built. */
async function launchRollback(control: Control, stage: string, rollback: Rollback): Promise<Run> {
  const { run: id, actor, reason, withTerraform } = rollback;
  const target = await getRun(control, rollback.target.run);
  const plan = await storedPlan(control, target.id);
  const number = plan.stages.findIndex(({ name }) => name === stage);
  const carried: JobRecord[] = [];
  for (const [job, planned] of entryAt(plan.stages, number).jobs.entries()) {
    if (planned.mock || inRollback(control, planned).action !== "keep") continue;
    const { status, outputs } = resultOf(await readJob(control, { run: target.id, stage: number, job })) ?? {};
    if (status === "succeeded") carried.push(carriedJob(number, job, { status, outputs, reused: true }));
  }
  await blockNextStages(control, target, stage, rollback);
  return launchPlan(control, {
    ...factsOf(target),
    id,
    plan,
    carried,
    rollback: { withTerraform },
    cause: { kind: "rollback", actor, reason, of: target.id },
    stages: onlyStages(target, (other) => other === number),
  });
}

async function giveUp(control: Control, lane: Lane, run: string, ending: "failed" | "interrupted"): Promise<void> {
  await advanceNeighbours(control, waitersOf(await applyToLane(control, lane.id, { type: "leave", run, ending })));
}

/** Starts the rollback for which a stage is reserved, unless it has been started. Safe to repeat. */
export async function carryOutRollback(control: Control, lane: Lane, rollback: Rollback): Promise<Run> {
  const stored = await runTable(control).get(rollback.run);
  if (stored) {
    const execution = hasEnded(stored.status) || stored.gate || stored.admitted ? undefined : executionOf(stored);
    if (execution && (await control.engine.status(execution)) === "missing") await startExecution(control, stored);
    return stored;
  }
  const stage = placeOf(lane) ?? "";
  try {
    return await launchRollback(control, stage, rollback);
  } catch (error) {
    // These errors are permanent, so give up: retrying would keep the stage reserved for ever.
    if (!(error instanceof Invalid || error instanceof NotFound)) throw error;
    const { actor, at, target } = rollback;
    const { project, name } = (await runTable(control).get(target.run)) ?? {};
    const summary = `The rollback of ${stage} to revision ${target.revision} could not start`;
    await audit(control, { type: "stage_failed", actor, at, project, name, stage, summary, reason: error.message });
    await giveUp(control, lane, rollback.run, "failed");
    throw error;
  }
}

async function carryOutQuietly(control: Control, lane: Lane, rollback: Rollback): Promise<void> {
  await carryOutRollback(control, lane, rollback).catch((error: unknown) => {
    const isOnRecord = error instanceof Invalid || error instanceof NotFound;
    if (!isOnRecord) throw error;
  });
}

/** Handles a reserved rollback whose run was never stored. Returns whether the lane was still reserved for it. */
export async function rescueRollback(control: Control, id: string, run: string, mayLaunch: boolean): Promise<boolean> {
  const lane = await getLane(control, id);
  const rollback = pendingRollback(lane);
  if (rollback?.run !== run) return false;
  await (mayLaunch ? carryOutQuietly(control, lane, rollback) : giveUp(control, lane, run, "interrupted"));
  return true;
}

async function automaticRequest(control: Control, run: Run, number: number): Promise<RollbackRequest | undefined> {
  const { name, rollback: reason, endedAt = isoTime(control.clock.now()) } = entryAt(run.stages, number);
  if (name === null || reason === undefined) return undefined;
  return { run: await runIdFor(control, `rollback/${run.id}/${name}`), actor: SYSTEM, reason, at: endedAt };
}

/**
 * Takes a run out of a stage's lane with its outcome. If the stage is to be rolled back and the run changed it, the
 * same write blocks and reserves the stage, so that no other run can enter in between.
 */
export async function leaveLaneOfStage(
  control: Control,
  run: Run,
  number: number,
  id: string,
  resumes?: number,
): Promise<Lane> {
  const departure = { ...departureOf(run, id), resumes };
  const request = await automaticRequest(control, run, number);
  const { name } = entryAt(run.stages, number);
  if (request === undefined || name === null) return applyToLane(control, id, departure);
  const before = await getLane(control, id);
  const isDue = before.partial?.run === run.id && endCounts(before, run.id);
  if (isDue && before.rollback === undefined) await blockNextStages(control, run, name, request);
  return applyToLane(control, id, { ...departure, undo: { request, block: blockFor(request, run.name, name) } });
}

export async function launchAutomaticRollback(control: Control, run: Run, number: number, lane: Lane): Promise<void> {
  const request = await automaticRequest(control, run, number);
  if (request && lane.rollback && awaitsRollback(lane, request.run))
    await carryOutQuietly(control, lane, lane.rollback);
}

/** Marks a reserved rollback as interrupted, if the run's process died before launching it. */
export async function interruptAutomaticRollback(
  control: Control,
  run: Run,
  number: number,
  lane: Lane,
): Promise<void> {
  const request = await automaticRequest(control, run, number);
  if (request && pendingRollback(lane)?.run === request.run && !(await runTable(control).get(request.run)))
    await giveUp(control, lane, request.run, "interrupted");
}
