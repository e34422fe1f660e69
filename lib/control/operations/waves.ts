import { NotFound, Refused } from "../../base/errors.js";
import { isoTime } from "../../base/time.js";
import type { Control } from "../control.js";
import { advanceNeighbours } from "../flow/advance.js";
import { blockFor } from "../flow/stage-rollback.js";
import type { Lane } from "../lanes/lane.js";
import { makeWayFor } from "../lanes/occupancy.js";
import { lanesToRollBack } from "../lanes/rollback-target.js";
import { applyToLane, getLane, stageLane } from "../lanes/store.js";
import type { Run } from "../model/run.js";
import type { WaveRollbackPreview } from "../model/views.js";
import { findPipeline } from "../pipelines/pipelines.js";
import { newId } from "../store/ids.js";
import { checkRollback, previewRollback, type RollbackOrder, rollBackStage } from "./rollback.js";
import { nothingToSwitch, type StageRequest, switchBlocker } from "./stages.js";

export type WaveOrder = Omit<RollbackOrder, "stage" | "seen"> & { wave: string };

async function stagesOfWave(control: Control, request: Omit<StageRequest, "stage">, wave: string) {
  const pipeline = await findPipeline(control, request.pipeline, request.project);
  const names = pipeline.stages.flatMap((stage) => (stage.wave === wave ? stage.name : []));
  return Promise.all(names.map(async (stage) => ({ stage, lane: await getLane(control, stageLane(pipeline, stage)) })));
}

/** Each stage of the wave, and whether it goes back. */
async function survey(control: Control, order: WaveOrder): Promise<{ stage: string; lane: Lane; goesBack: boolean }[]> {
  const { pipeline, wave, revision } = order;
  const stages = await stagesOfWave(control, order, wave);
  if (stages.length === 0) throw new NotFound(`${pipeline} has no wave ${JSON.stringify(wave)}`);
  const chosen = lanesToRollBack(
    stages.map(({ lane }) => lane),
    revision,
  );
  if (chosen.length === 0)
    throw new Refused(
      revision ? `Every stage of ${wave} holds revision ${revision} already` : `Nothing has been deployed to ${wave}`,
    );
  return stages.map((one) => ({ ...one, goesBack: chosen.includes(one.lane) }));
}

export async function previewWaveRollback(control: Control, order: WaveOrder): Promise<WaveRollbackPreview> {
  const stages = (await survey(control, order)).map(async ({ stage, goesBack }) => ({
    name: stage,
    rollback: goesBack ? await previewRollback(control, { ...order, stage }) : null,
  }));
  return { stages: await Promise.all(stages) };
}

/** Takes the newest revision out of a whole wave, with a run for each stage that holds it. Safe to repeat meanwhile. */
export async function rollBackWave(control: Control, order: WaveOrder): Promise<Run[]> {
  const { pipeline, wave, actor, reason } = order;
  const stages = await survey(control, order);
  const going = stages.filter(({ goesBack }) => goesBack);
  // Refuse before any stage has begun, so that the wave is not left half way.
  for (const { stage, lane } of going) await checkRollback(control, lane, { ...order, stage });

  // The revision may still be on its way into the other stages.
  const request = { run: newId(control), actor, reason, at: isoTime(control.clock.now()) };
  for (const { stage, lane } of stages.filter(({ goesBack }) => !goesBack)) {
    const blocker = blockFor(request, pipeline, wave);
    const { holder } = await applyToLane(control, lane.id, { type: "block", blocker });
    if (holder && holder.kind !== "rollback" && (await makeWayFor(control, request, holder.run, stage)))
      await advanceNeighbours(control, [holder.run]);
  }
  const runs: Run[] = [];
  for (const { stage } of going) runs.push(await rollBackStage(control, { ...order, stage }));
  return runs;
}

/** As `switchBlocker`, where `stage` may name a wave. Of a wave, the stages that are switched already are left. */
export async function switchBlockers(
  control: Control,
  action: Parameters<typeof switchBlocker>[1],
  request: StageRequest,
): Promise<void> {
  const stages = await stagesOfWave(control, request, request.stage);
  if (stages.length === 0) return switchBlocker(control, action, request);
  if (request.seen !== undefined) throw new Refused(`"seen" is the state of one stage, and ${request.stage} is a wave`);
  const kind = action === "unblock" ? "rollback" : "stopped";
  const due = stages.filter(
    ({ lane }) => lane.blockers.some((blocker) => blocker.kind === kind) !== (action === "stop"),
  );
  if (due.length === 0) throw nothingToSwitch(action, request.stage);
  for (const { stage } of due) await switchBlocker(control, action, { ...request, stage });
}
