import { Invalid, Refused } from "../../base/errors.js";
import { isoTime } from "../../base/time.js";
import type { Plan, Stage } from "../../plan/plan.js";
import { wavesAfter } from "../../plan/waves.js";
import type { Control } from "../control.js";
import { blockFor, carryOutRollback } from "../flow/stage-rollback.js";
import { type Lane, pendingRollback, type Rollback, stateOf, type Visit } from "../lanes/lane.js";
import { defaultTarget } from "../lanes/rollback-target.js";
import { applyToLane, getLane, stageLane } from "../lanes/store.js";
import type { Run } from "../model/run.js";
import { hasEnded, type RollbackPreview } from "../model/views.js";
import type { PipelineRecord } from "../repositories/pipeline-record.js";
import { inRollback, planAsRun } from "../runs/job-traits.js";
import { launchProblems } from "../runs/launch.js";
import { activeRuns, getRun, isSuspended, runTable, storedPlan } from "../runs/runs.js";
import { newId } from "../store/ids.js";
import { deploymentOf } from "../views/pipelines.js";
import { requireSecrets } from "./rerun.js";
import { findStage, refuseUnseen, type StageRequest } from "./stages.js";

export interface RollbackOrder extends StageRequest {
  revision?: number;
  withTerraform?: boolean;
  /** Set where the stage goes back as part of its whole wave. */
  wave?: string;
}

interface Choice {
  target: Visit;
  withTerraform?: boolean;
  /** A rollback that is under way, and does what is asked. */
  follows?: Rollback;
}

function noTarget(lane: Lane, { stage, revision }: RollbackOrder): Refused {
  const known = lane.history.map((visit) => `${visit.revision}${visit.rolledBack ? " (rolled back)" : ""}`).join(", ");
  const wanted = revision === undefined ? "earlier revision" : `revision ${revision}`;
  return new Refused(`${stage} has no ${wanted} to roll back to. Revisions that succeeded there: ${known || "none"}.`);
}

async function isGoingAhead(control: Control, rollback: Rollback): Promise<boolean> {
  const run = await runTable(control).get(rollback.run);
  return run === undefined || !(run.cancellation || hasEnded(run.status) || (await isSuspended(control, run)));
}

async function choose(control: Control, lane: Lane, order: RollbackOrder): Promise<Choice> {
  const { revision } = order;
  const target = revision === undefined ? defaultTarget(lane) : lane.history.find((one) => one.revision === revision);
  if (target === undefined) throw noTarget(lane, order);
  const pending = pendingRollback(lane);
  const doesTheSame = pending?.target.revision === target.revision && (pending.withTerraform || !order.withTerraform);
  if (pending && doesTheSame && (await isGoingAhead(control, pending)))
    return { target, withTerraform: pending.withTerraform, follows: pending };
  return { target, withTerraform: order.withTerraform };
}

function stagesNamed(plan: Plan, name: string): Stage[] {
  return plan.stages.filter((stage) => stage.name === name);
}

/** The content keys of the artifacts that a run deploys to a stage. Empty where there are none, or its plan is gone. */
async function artifactsOf(control: Control, { run }: Visit, stage: string): Promise<string> {
  if ((await runTable(control).get(run)) === undefined) return "";
  return (await storedPlan(control, run)).stages
    .flatMap(({ name, jobs }) => (name === null || name === stage ? jobs : []))
    .flatMap(({ work }) => (work.kind === "step" && work.produces ? work.produces.contentKey : []))
    .sort()
    .join();
}

async function sameArtifactsNote(control: Control, lane: Lane, target: Visit, stage: string): Promise<string[]> {
  const wanted = await artifactsOf(control, target, stage);
  if (wanted === "") return [];
  for (const held of [lane.history[0], lane.partial])
    if (held && (await artifactsOf(control, held, stage)) !== wanted) return [];
  const same = `Revision ${target.revision} has the same artifacts that ${stage} holds now.`;
  const earlier = lane.history.filter(({ revision, rolledBack }) => revision < target.revision && !rolledBack);
  for (const visit of earlier.toSorted((a, b) => b.revision - a.revision)) {
    if ((await artifactsOf(control, visit, stage)) !== wanted)
      return [`${same} The nearest revision with other ones is ${visit.revision}: \`--revision ${visit.revision}\`.`];
  }
  return [`${same} No earlier revision that it can go back to has other ones.`];
}

/** Warns of newer revisions that are already in later stages, since a block only stops revisions from entering. */
async function downstreamNotes(
  control: Control,
  pipeline: PipelineRecord,
  stage: string,
  target: Visit,
): Promise<string[]> {
  const notes: string[] = [];
  for (const { name: later } of wavesAfter(pipeline.stages, stage).flat()) {
    const { holder } = await getLane(control, stageLane(pipeline, later));
    if (holder && holder.kind !== "rollback" && holder.revision > target.revision)
      notes.push(
        `Revision ${holder.revision} is in ${later} already, and goes on there. \`slipway cancel ${holder.run}\` stops it.`,
      );
  }
  return notes;
}

/** Warns whoever rolls back one stage of a wave that its neighbours keep the newer revision. */
async function neighbourNotes(
  control: Control,
  pipeline: PipelineRecord,
  stage: string,
  target: Visit,
): Promise<string[]> {
  const wave = pipeline.stages.find(({ name }) => name === stage)?.wave;
  const holders = new Map<number, string[]>();
  for (const { name } of pipeline.stages.filter((other) => wave && other.wave === wave && other.name !== stage)) {
    const lane = await getLane(control, stageLane(pipeline, name));
    const revision = (lane.holder ?? lane.partial ?? lane.history[0])?.revision ?? 0;
    if (revision > target.revision) holders.set(revision, [...(holders.get(revision) ?? []), name]);
  }
  const staying = [...holders].map(([revision, names]) => `Revision ${revision} stays in ${names.join(", ")}.`);
  const remedy = `\`slipway rollback ${pipeline.name} ${wave}\` rolls back the whole wave.`;
  return staying.length > 0 ? [[...staying, remedy].join(" ")] : [];
}

/** What `rollBackStage` would do now. It changes nothing. */
export async function previewRollback(control: Control, order: RollbackOrder): Promise<RollbackPreview> {
  const { stage } = order;
  const pipeline = await findStage(control, order);
  const lane = await getLane(control, stageLane(pipeline, stage));
  const { target, withTerraform, follows } = await choose(control, lane, order);
  const jobs = stagesNamed(await storedPlan(control, target.run), stage)
    .flatMap((planned) => planned.jobs)
    .map((job) => ({
      name: job.name,
      reason: job.when === "on_failure" ? "Only after a failure" : null,
      ...inRollback(control, job, withTerraform),
    }));
  const sameArtifacts = await sameArtifactsNote(control, lane, target, stage);
  const migrations = jobs.flatMap(({ name, action }) =>
    action === "try" ? `${name} runs revision ${target.revision}'s migrations. Its failure holds nothing back.` : [],
  );
  const wasRolledBack = lane.history.some(({ revision, rolledBack }) => rolledBack && revision === target.revision);
  const { sideBranch } = target;
  return {
    target: deploymentOf(target),
    follows: follows?.run ?? null,
    cancels: lane.holder && !follows ? deploymentOf(lane.holder) : null,
    jobs,
    sameArtifacts: sameArtifacts.length > 0,
    notes: [
      ...(wasRolledBack ? [`Revision ${target.revision} was itself rolled back earlier.`] : []),
      ...(sideBranch
        ? [`Revision ${target.revision} was deployed from ${sideBranch}, which is not the tracked branch.`]
        : []),
      ...(order.wave ? [] : await neighbourNotes(control, pipeline, stage, target)),
      ...(await downstreamNotes(control, pipeline, stage, target)),
      ...sameArtifacts,
      ...migrations,
    ],
    state: stateOf(lane),
  };
}

/** Refuses before the stage is reserved if this host could not carry the rollback out. */
async function checkCanRollBack(control: Control, { target, withTerraform }: Choice, stage: string): Promise<void> {
  const stored = await storedPlan(control, target.run);
  const plan = { ...stored, stages: stagesNamed(stored, stage) };
  const { project } = await getRun(control, target.run);
  await requireSecrets(control, project, planAsRun(control, plan, { withTerraform }), () => true, true);
  const problems = launchProblems(control, plan, { withTerraform });
  if (problems.length > 0) throw new Invalid(problems);
}

/** Throws what would keep `rollBackStage` from starting now. */
export async function checkRollback(control: Control, lane: Lane, order: RollbackOrder): Promise<void> {
  const choice = await choose(control, lane, order);
  if (!choice.follows) await checkCanRollBack(control, choice, order.stage);
}

/** Reserves and blocks the stage, and gives the rollback's run: a new one, or the one that is under way. */
export async function rollBackStage(control: Control, order: RollbackOrder): Promise<Run> {
  const { stage, actor, reason } = order;
  const pipeline = await findStage(control, order);
  const id = stageLane(pipeline, stage);
  for (;;) {
    const lane = await getLane(control, id);
    refuseUnseen(lane, order);
    const choice = await choose(control, lane, order);
    if (choice.follows) return carryOutRollback(control, lane, choice.follows);
    await checkCanRollBack(control, choice, stage);

    const { target, withTerraform } = choice;
    const request = { run: newId(control), actor, reason, withTerraform, at: isoTime(control.clock.now()) };
    // List the run as active first, so that the reconciler launches the rollback if this process crashes.
    await activeRuns(control).set(request.run, { id: request.run, since: control.clock.now(), reserves: id });
    const block = blockFor(request, pipeline.name, order.wave ?? stage);
    const reserved = await applyToLane(control, id, { type: "reserve", request, target, block, seen: stateOf(lane) });
    if (reserved.rollback?.run === request.run) return carryOutRollback(control, reserved, reserved.rollback);
    if ((await runTable(control).get(request.run)) === undefined) await activeRuns(control).delete(request.run);
  }
}
