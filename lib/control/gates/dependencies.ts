import type { Dependency } from "../../plan/plan.js";
import type { Control } from "../control.js";
import { isWithdrawn, type Lane, type LaneEntry } from "../lanes/lane.js";
import { applyToLane, getLane, stageLane } from "../lanes/store.js";
import type { Run } from "../model/run.js";
import { hasEnded } from "../model/views.js";
import { latestRunOf, pipelineId, pipelineTable } from "../repositories/pipeline-record.js";
import { runTable } from "../runs/runs.js";

/** A revision that has been rolled back does not count: the outputs that a dependant reads are the live one's. */
function holds(lane: Lane, revision: number): boolean {
  const [live] = lane.history;
  const staying = live && isWithdrawn(lane, live.revision) ? lane.rollback?.target : live;
  return (staying?.revision ?? 0) >= revision;
}

/** What stands in the way, unless the other pipeline is on its way to the stage. */
async function obstacle(
  control: Control,
  other: Pick<Run, "project" | "name">,
  lane: Lane,
): Promise<{ text: string; run?: string } | undefined> {
  const pipeline = await pipelineTable(control).get(pipelineId(other));
  const latest = pipeline && (await runTable(control).get(latestRunOf(pipeline)));
  if (!latest) return { text: `${other.name} has not run yet` };
  const label = `${other.name} #${latest.revision}`;
  if (!hasEnded(latest.status)) return undefined;
  if (isWithdrawn(lane, latest.revision ?? 0)) return { text: `${label} was rolled back there` };
  const ending =
    latest.status === "succeeded"
      ? "did not deploy there"
      : latest.status === "failed"
        ? "failed"
        : `was ${latest.status}`;
  return { text: `${label} ${ending}`, run: latest.id };
}

/** Why the run may not enter the stage yet, if a pipeline that it depends on has still to succeed there. */
export async function dependencyHold(
  control: Control,
  run: Run,
  stage: string,
  dependencies: Dependency[] = [],
): Promise<{ reason: string; dependency: LaneEntry["dependency"] } | undefined> {
  for (const { pipeline, revision } of dependencies) {
    const other = { project: run.project, name: pipeline };
    const id = stageLane(other, stage);
    if (holds(await getLane(control, id), revision)) continue;
    // One write both asks to be woken and looks again, so no success falls in between.
    const lane = await applyToLane(control, id, { type: "await", pipeline: run.name, run: run.id });
    if (holds(lane, revision)) continue;
    const why = await obstacle(control, other, lane);
    const label = `${pipeline} #${revision}`;
    const where = why?.run ? ` (run ${why.run})` : "";
    const remedy = why
      ? `, but ${why.text}${where}. \`slipway bypass ${run.id} --reason TEXT\` goes on without it.`
      : "";
    return {
      reason: `Waiting for ${label} to succeed in ${stage}${remedy}`,
      dependency: { label, obstacle: why?.text },
    };
  }
  return undefined;
}
