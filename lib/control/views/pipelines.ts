import { once } from "../../base/once.js";
import { isoTime } from "../../base/time.js";
import type { Control } from "../control.js";
import { nextOpening, windowReason } from "../gates/window.js";
import { emptyLane, type Lane, occupants, stateOf } from "../lanes/lane.js";
import { type Activity, notesOn, rollbackStatus } from "../lanes/notes.js";
import { isLeftover } from "../lanes/occupancy.js";
import { briefCommit, lanesUnder, stageLane } from "../lanes/store.js";
import type { Run } from "../model/run.js";
import type { Blocker, Deployment, LaneNote, PipelineView, StageView } from "../model/views.js";
import { freezeBlocker, freezesOn, listFreezes } from "../protection/freezes.js";
import type { PipelineRecord } from "../repositories/pipeline-record.js";
import { latestRunOf, pipelineId, pipelineTable } from "../repositories/pipeline-record.js";
import { isSuspended, runTable } from "../runs/runs.js";
import { compoundId } from "../store/ids.js";
import type { Listing } from "./listing.js";
import { summaryOf } from "./runs.js";

/** Leaves out the fields that only the gates use. */
export function deploymentOf({ run, revision, commit, at, sideBranch, rolledBack }: Deployment): Deployment {
  return { run, revision, commit: briefCommit(commit), at, sideBranch, rolledBack };
}

async function activityOf(control: Control, run: Run, place: string): Promise<Activity> {
  if (await isSuspended(control, run)) return { doing: "suspended" };
  const inWave = run.stages.find(({ name, wave }) => name === place && wave !== undefined);
  if (run.cancellation ?? inWave?.cancellation) return { doing: "cancelling" };
  if (run.status !== "waiting" || run.gate || (inWave && !inWave.waiting)) return { doing: "working" };
  const until = (inWave ?? run).waiting?.until;
  return until === undefined ? { doing: "awaiting-approval" } : { doing: "baking", until };
}

/** What there is to say of a stage or an environment, with what the runs in it are doing. */
export async function laneNotes(control: Control, lane: Lane, place: string): Promise<LaneNote[]> {
  const activities = new Map<string, Activity>();
  for (const { run: id } of [...occupants(lane), ...(control.settings.runsCanSuspend ? lane.queue : [])]) {
    const run = await runTable(control).get(id);
    if (run) activities.set(id, await activityOf(control, run, place));
  }
  return notesOn(lane, place, activities);
}

async function stageView(
  control: Control,
  { name, wave, target, window }: PipelineRecord["stages"][number],
  stored: Lane,
  withHistory: boolean,
  frozen: Blocker[],
): Promise<StageView> {
  const gone = await Promise.all(stored.queue.map(({ run }) => isLeftover(control, stored, run)));
  const lane = { ...stored, queue: stored.queue.filter((_, place) => !gone[place]) };
  const opening = window && nextOpening(window, control.clock.now());
  const closed: Blocker[] =
    window && opening ? [{ kind: "window", reason: windowReason(window, opening), until: isoTime(opening) }] : [];
  const { holder, partial, failed, rollback } = lane;
  const [live = null, ...history] = lane.history.slice(0, withHistory ? undefined : 1).map(deploymentOf);
  const status = rollbackStatus(lane);
  return {
    name,
    wave,
    ...target,
    live,
    partial: partial ? { ...deploymentOf(partial), jobs: partial.jobs } : null,
    rollback: rollback && status ? { run: rollback.run, revision: rollback.target.revision, status } : null,
    history,
    inFlight: holder ? deploymentOf(holder) : null,
    failed: failed ? deploymentOf(failed) : null,
    queued: lane.queue.map(deploymentOf),
    blockers: [
      ...lane.blockers.map(({ kind, reason, since, until }) => ({ kind, reason, since, until })),
      ...frozen,
      ...closed,
    ],
    notes: [
      ...(await laneNotes(control, lane, name)),
      ...frozen.map(({ reason }): LaneNote => ({ kind: "blocked", tone: "wait", text: reason })),
      ...closed.map(({ reason }): LaneNote => ({ kind: "blocked", tone: "quiet", text: reason })),
    ],
    state: stateOf(lane),
  };
}

/** Costs three reads, and a few more for each run that is in a stage or queued. Past runs cost nothing. */
export async function viewPipeline(
  control: Control,
  pipeline: PipelineRecord,
  { history = true, allFreezes = listFreezes(control) } = {},
): Promise<PipelineView> {
  const { project, name } = pipeline;
  const [freezes, lanes, latest] = await Promise.all([
    allFreezes,
    lanesUnder(control, compoundId("stage", project, name)),
    runTable(control).get(latestRunOf(pipeline)),
  ]);
  const laneOf = (id: string): Lane => lanes.find((lane) => lane.id === id) ?? emptyLane(id);
  const frozen = (stage: string): Blocker[] =>
    freezesOn(control, freezes, { kind: "stage", project, owner: name, name: stage }).map(freezeBlocker);
  const stages = await Promise.all(
    pipeline.stages.map((stage) =>
      stageView(control, stage, laneOf(stageLane(pipeline, stage.name)), history, frozen(stage.name)),
    ),
  );
  return { project, name, latest: latest ? summaryOf(latest) : null, stages };
}

export function pipelineListing(control: Control, shown: { history: boolean }): Listing<PipelineRecord, PipelineView> {
  const freezes = once(() => listFreezes(control));
  return {
    read: (page) => pipelineTable(control).page(page),
    idOf: pipelineId,
    show: (pipeline) => viewPipeline(control, pipeline, { ...shown, allFreezes: freezes() }),
  };
}
