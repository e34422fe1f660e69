import { NotFound, Refused } from "../../base/errors.js";
import { isoTime } from "../../base/time.js";
import type { Control } from "../control.js";
import { audit, auditRun } from "../events/audit.js";
import { advanceNeighbours, advanceRuns } from "../flow/advance.js";
import { stopStage } from "../flow/cancel.js";
import { factsOf, onlyStages } from "../flow/stage-rollback.js";
import { heldRevision, type Lane, rollbackBlock, stateOf, waitersOf } from "../lanes/lane.js";
import { labelOf, notesOn } from "../lanes/notes.js";
import { applyToLane, getLane, stageLane } from "../lanes/store.js";
import type { Actor, AuditEvent } from "../model/event.js";
import type { Freeze } from "../model/protection.js";
import type { Run } from "../model/run.js";
import { hasEnded } from "../model/views.js";
import { findPipeline } from "../pipelines/pipelines.js";
import { placeOfStage } from "../protection/coverage.js";
import { freezeId, freezesToPass } from "../protection/freezes.js";
import type { PipelineRecord } from "../repositories/pipeline-record.js";
import { planAsRun } from "../runs/job-traits.js";
import { launchPlan } from "../runs/launch.js";
import { gatesOf } from "../runs/progress.js";
import {
  entryAt,
  getRun,
  noteSuperseded,
  runLabel,
  runsNamed,
  runTable,
  storedPlan,
  updateRun,
  withStage,
} from "../runs/runs.js";
import { requireSecrets } from "./rerun.js";

export interface StageRequest {
  project?: string;
  pipeline: string;
  stage: string;
  actor: Actor;
  reason?: string;
  /** The stage's `state` as the person saw it. */
  seen?: string;
}

/** How far back among a pipeline's runs a revision is looked for. */
const SEARCHED_RUNS = 500;

export async function findStage(
  control: Control,
  { pipeline: name, project, stage }: StageRequest,
): Promise<PipelineRecord> {
  const pipeline = await findPipeline(control, name, project);
  const names = pipeline.stages.map((known) => known.name);
  if (names.includes(stage)) return pipeline;
  const waves = [...new Set(pipeline.stages.flatMap(({ wave }) => wave ?? []))];
  const known = `Its stages are: ${names.join(", ")}.${waves.length > 0 ? ` Its waves are: ${waves.join(", ")}.` : ""}`;
  throw new NotFound(`${name} has no stage ${JSON.stringify(stage)}. ${known}`);
}

function changedSince(lane: Lane, stage: string): Refused {
  const live = lane.history[0] ? [`${labelOf(lane.history[0])} is live`] : [];
  const now = [...live, ...notesOn(lane, stage).map(({ text }) => text.replace(/\.$/, ""))].join(". ");
  return new Refused(`${stage} has changed since you looked, so nothing was done. ${now}${now && "."}`);
}

export function refuseUnseen(lane: Lane, { stage, seen }: StageRequest): void {
  if (seen !== undefined && seen !== stateOf(lane)) throw changedSince(lane, stage);
}

const SWITCHES = {
  stop: {
    kind: "stopped",
    type: "promotions_stopped",
    did: "stopped promotions to",
    unless: "Promotions are already stopped",
  },
  resume: {
    kind: "stopped",
    type: "promotions_resumed",
    did: "resumed promotions to",
    unless: "Promotions are not stopped",
  },
  unblock: { kind: "rollback", type: "stage_unblocked", did: "unblocked", unless: "No rollback block stands" },
} as const satisfies Record<string, { type: AuditEvent["type"] } & Record<string, string>>;

export function nothingToSwitch(action: keyof typeof SWITCHES, place: string): Refused {
  return new Refused(`${SWITCHES[action].unless} in ${place}`);
}

export async function switchBlocker(
  control: Control,
  action: keyof typeof SWITCHES,
  request: StageRequest,
): Promise<void> {
  const { stage, actor, reason } = request;
  const { kind, type, did } = SWITCHES[action];
  const pipeline = await findStage(control, request);
  const id = stageLane(pipeline, stage);
  const before = await getLane(control, id);
  refuseUnseen(before, request);
  const standing = before.blockers.some((blocker) => blocker.kind === kind);
  if (standing === (action === "stop")) throw nothingToSwitch(action, stage);

  // Audit first: after a crash the person can repeat the change, but a missing audit event cannot be recovered.
  const { project, name } = pipeline;
  await audit(control, { type, actor, reason, stage, project, name, summary: `${actor.name} ${did} ${stage}` });
  const why = `Promotions to ${stage} were stopped by ${actor.name}${reason ? `: ${reason}` : ""}`;
  const blocker = { kind, reason: why, since: isoTime(control.clock.now()) };
  const lifted = before.blockers.find((other) => other.kind === kind);
  const lane = await applyToLane(
    control,
    id,
    lifted ? { type: "lift", kind, since: lifted.since } : { type: "block", blocker },
  );
  await advanceNeighbours(control, waitersOf(lane));
  if (lifted && lane.blockers.some((other) => other.kind === kind)) throw changedSince(lane, stage);
}

/** Lifts every block that rollbacks have left on a pipeline. `seen` has each stage's `state` by its name. */
export async function unblockPipeline(
  control: Control,
  request: Omit<StageRequest, "stage" | "seen"> & { seen?: Record<string, string> },
): Promise<void> {
  const pipeline = await findPipeline(control, request.pipeline, request.project);
  const blocked: StageRequest[] = [];
  for (const { name: stage } of pipeline.stages) {
    const lane = await getLane(control, stageLane(pipeline, stage));
    refuseUnseen(lane, { ...request, stage, seen: request.seen && (request.seen[stage] ?? "") });
    if (rollbackBlock(lane)) blocked.push({ ...request, stage, seen: undefined });
  }
  if (blocked.length === 0) throw new Refused(`No rollback block stands in ${pipeline.name}`);
  for (const one of blocked) await switchBlocker(control, "unblock", one);
}

const namesOf = (freezes: Freeze[]): string => freezes.map(({ name }) => name).join(", ");

/** A freeze is all that can be bypassed before a blueprint's environment. */
async function bypassEnvironment(
  control: Control,
  run: Run,
  actor: Actor,
  reason: string,
  isAdmin: boolean,
): Promise<void> {
  const place = run.admitted || hasEnded(run.status) ? undefined : placeOfStage(run, 0);
  const freezes = place ? await freezesToPass(control, place, isAdmin) : [];
  if (place === undefined || freezes.length === 0)
    throw new Refused(`Run ${run.id} is not waiting for a freeze to end`);
  const summary = `${actor.name} let ${runLabel(run)} into ${place.name}, through the freeze ${namesOf(freezes)}`;
  await auditRun(control, run, { type: "blockers_bypassed", actor, reason, stage: place.name, summary });
  await updateRun(control, run.id, (current) => ({
    stages: withStage(current, 0, { passesFreezes: freezes.map(freezeId) }),
  }));
  await advanceRuns(control, [run.id]);
}

/**
 * Lets one run through the blockers and window of the stage that it waits for, and for an admin through its freezes.
 * Approvals still apply. `seen` is the reason for waiting that the person saw.
 */
export async function bypassBlockers(
  control: Control,
  id: string,
  actor: Actor,
  reason: string,
  seen?: string,
  isAdmin = false,
): Promise<void> {
  const run = await getRun(control, id);
  if (run.kind === "blueprint") return bypassEnvironment(control, run, actor, reason, isAdmin);
  const gates = gatesOf(run).flatMap(({ stage: number }) => {
    const { name, startedAt, left } = run.stages[number ?? -1] ?? {};
    return number === null || name == null || startedAt || left ? [] : { number, stage: name };
  });
  const held = await Promise.all(
    gates.map(async (gate) => ({
      ...gate,
      lane: await getLane(control, stageLane(run, gate.stage)),
      freezes: await freezesToPass(
        control,
        { kind: "stage", project: run.project, owner: run.name, name: gate.stage },
        isAdmin,
      ),
    })),
  );
  const [first] = held;
  if (first === undefined) throw new Refused(`Run ${id} is not waiting to enter a stage`);
  // Advance the run first, because its waiting reason shows a new block only after that.
  if (seen !== undefined) await advanceRuns(control, [id]);
  if (seen !== undefined && seen !== (await getRun(control, id)).waiting?.reason)
    throw changedSince(first.lane, first.stage);
  for (const { number, stage, lane, freezes } of held) {
    const frozen = freezes.length > 0 ? `, and the freeze ${namesOf(freezes)}` : "";
    const summary = `${actor.name} let ${runLabel(run)} through the blockers of ${stage}${frozen}`;
    await auditRun(control, run, { type: "blockers_bypassed", actor, reason, stage, summary });
    await updateRun(control, id, (current) => ({
      stages: withStage(current, number, {
        bypass: true,
        passesBlock: rollbackBlock(lane)?.id,
        passesFreezes: freezes.map(freezeId),
      }),
    }));
  }
  await advanceRuns(control, [id]);
}

/** Ends a run that holds a stage while it waits for a decision, in favour of the newer one that is queued behind it. */
export async function supersedeRun(control: Control, id: string, actor: Actor, why?: string): Promise<void> {
  const run = await getRun(control, id);
  const waitsInside = (current: Run, number: number): boolean => {
    const { status, name, wave, waiting } = entryAt(current.stages, number);
    return current.status === "waiting" && status === "running" && name !== null && Boolean(!wave || waiting);
  };
  const held = run.stages.flatMap(({ name }, number) =>
    name !== null && waitsInside(run, number) ? { name, number } : [],
  );
  if (held.length === 0)
    throw new Refused(`Run ${id} is not waiting inside a stage. \`slipway cancel ${id}\` stops any run.`);
  const stopped: boolean[] = [];
  for (const { name, number } of held) {
    const [newest] = (await getLane(control, stageLane(run, name))).queue.toSorted((a, b) => b.revision - a.revision);
    if (newest === undefined || newest.revision <= (run.revision ?? 0)) continue;
    const reason = `Superseded by revision ${newest.revision}, as ${actor.name} asked${why ? `: ${why}` : ""}`;
    const cancellation = { outcome: "superseded" as const, actor, reason };
    stopped.push(await stopStage(control, id, number, cancellation, (current) => waitsInside(current, number)));
    if (stopped.at(-1)) await noteSuperseded(control, newest.run, run);
  }
  if (stopped.length === 0)
    throw new Refused(`No newer revision is queued for ${held.map(({ name }) => name).join(", ")}`);
  if (!stopped.includes(true)) throw new Refused(`Run ${id} has moved on meanwhile, and was left alone`);
}

async function builtRun(control: Control, pipeline: PipelineRecord, revision: number): Promise<Run> {
  const { items } = await runsNamed(control, pipeline.project, pipeline.name).page({
    limit: SEARCHED_RUNS,
    descending: true,
  });
  for (const id of items) {
    const run = await runTable(control).get(id);
    const built = run?.stages.every(({ name, status }) => name !== null || status === "succeeded");
    if (run?.revision === revision && run.admitted && built) return run;
  }
  throw new Refused(`Revision ${revision} of ${pipeline.name} has not passed its review and its builds`);
}

/** Deploys a newer revision that has been built straight to one stage, through its blockers. A freeze takes an admin. */
export async function rollForward(
  control: Control,
  request: StageRequest & { revision: number; isAdmin?: boolean },
): Promise<Run> {
  const { stage, actor, reason, revision } = request;
  const pipeline = await findStage(control, request);
  const lane = await getLane(control, stageLane(pipeline, stage));
  refuseUnseen(lane, request);
  if (revision < heldRevision(lane))
    throw new Refused(
      `Revision ${heldRevision(lane)} has already run in ${stage}. \`slipway rollback ${pipeline.name} ${stage}\` goes back to an older one.`,
    );
  const place = { kind: "stage", project: pipeline.project, owner: pipeline.name, name: stage } as const;
  const freezes = await freezesToPass(control, place, request.isAdmin === true);
  const source = await builtRun(control, pipeline, revision);
  const plan = await storedPlan(control, source.id);
  const number = plan.stages.findIndex(({ name }) => name === stage);
  if (number < 0) throw new Refused(`Revision ${revision} has no stage ${stage}`);
  await requireSecrets(
    control,
    pipeline.project,
    planAsRun(control, plan, undefined),
    (other) => other === number,
    true,
  );
  if (freezes.length > 0) {
    const summary = `${actor.name} let revision ${revision} into ${stage}, through the freeze ${namesOf(freezes)}`;
    const { project, name } = pipeline;
    await audit(control, { type: "blockers_bypassed", actor, reason, project, name, revision, stage, summary });
  }
  return launchPlan(control, {
    ...factsOf(source),
    plan,
    cause: { kind: "roll-forward", actor, reason, of: source.id },
    stages: {
      ...onlyStages(source, (other) => other === number),
      [number]: { bypass: true, passesBlock: rollbackBlock(lane)?.id, passesFreezes: freezes.map(freezeId) },
    },
  });
}
