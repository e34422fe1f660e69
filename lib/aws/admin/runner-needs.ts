import { NotFound } from "../../base/errors.js";
import type { Control } from "../../control/control.js";
import { pipelineTable } from "../../control/repositories/pipeline-record.js";
import { runTable, storedPlan } from "../../control/runs/runs.js";
import type { Plan } from "../../plan/plan.js";
import { type RunnerNeed, SMOKE_PROJECT } from "./protocol.js";

const RECENT_RUNS = 200;
const PLANS_AT_ONCE = 25;

/** Each pipeline's latest run. A blueprint has a plan only once it is launched, so the recent runs stand for those. */
async function latestRuns(control: Control): Promise<string[]> {
  const latest = new Map<string, string>();
  const note = (project: string, name: string, run: string) => latest.set(JSON.stringify([project, name]), run);
  const { items: recent } = await runTable(control).page({ descending: true, limit: RECENT_RUNS });
  for (const { project, name, id } of recent.reverse()) if (project !== SMOKE_PROJECT) note(project, name, id);
  for (const { project, name, latestRun } of await pipelineTable(control).all()) note(project, name, latestRun);
  return [...latest.values()];
}

/** The tasks and builds that the installation's pipelines and blueprints ask for. */
export async function runnerNeeds(control: Control): Promise<RunnerNeed[]> {
  const needs = new Map<string, RunnerNeed>();
  function add({ name, stages }: Plan): void {
    for (const { placement, skip } of stages.flatMap(({ jobs }) => jobs)) {
      const { compute, architecture, size } = placement;
      if (skip || (compute !== "task" && compute !== "build") || !control.compute.accepts(placement)) continue;
      const key = `${compute} ${architecture} ${size}`;
      const need = needs.get(key) ?? { compute, architecture, size, usedBy: [] };
      if (!need.usedBy.includes(name)) need.usedBy.push(name);
      needs.set(key, need);
    }
  }
  const unlessDeleted = (error: unknown): void => {
    if (!(error instanceof NotFound)) throw error;
  };
  const runs = await latestRuns(control);
  while (runs.length > 0) {
    await Promise.all(runs.splice(0, PLANS_AT_ONCE).map((run) => storedPlan(control, run).then(add, unlessDeleted)));
  }
  return [...needs.values()];
}
