import { isoTime } from "../base/time.js";
import { type Job, StepTypes } from "../plan/plan.js";
import type { Control } from "./control.js";
import { changeLane, getLane, stageLane, withBlocker } from "./gates/lanes.js";
import { readJob } from "./job-store.js";
import { appliedOutputs } from "./jobs/builds.js";
import { launchPlan } from "./launch.js";
import { carriedJob, type JobRecord, type JobResult, resultOf } from "./model/job.js";
import type { Run, StageRecord } from "./model/run.js";
import type { Cause, Deployment } from "./model/views.js";
import { pipelineId, pipelineTable } from "./pipelines.js";
import { entryAt, loadPlan } from "./runs.js";

/** What a run shares with those that repeat its plan. */
export function factsOf({
  project,
  source,
  commit,
  branch,
  revision,
}: Run): Pick<Run, "project" | "source" | "commit" | "branch" | "revision"> {
  return { project, source, commit, branch, revision };
}

/** Leaves out every stage of a plan but those named. */
export function onlyStages(run: Run, wanted: (number: number) => boolean): Record<number, Partial<StageRecord>> {
  return Object.fromEntries(
    run.stages.flatMap((_, number) => (wanted(number) ? [] : [[number, { status: "skipped", omitted: true }]])),
  );
}

/** After a rollback, the stage and the next stay blocked until someone has looked. */
export async function blockAfterRollback(
  control: Control,
  run: Pick<Run, "project" | "name">,
  stage: string,
  why: string,
): Promise<void> {
  const names = (await pipelineTable(control).get(pipelineId(run)))?.stages.map(({ name }) => name) ?? [];
  const next = names.includes(stage) ? names[names.indexOf(stage) + 1] : undefined;
  for (const name of next === undefined ? [stage] : [next, stage]) {
    const blocker = {
      reason: `${why}. \`slipway unblock ${run.name} ${name}\` lifts this block.`,
      since: isoTime(control.clock.now()),
    };
    await changeLane(control, stageLane(run, name), (lane) => ({ blockers: withBlocker(lane, "rollback", blocker) }));
  }
}

/** Raises the blocks of an automatic rollback. Gives the deployment to go back to, if there is one. */
export async function blockForRollback(
  control: Control,
  run: Run,
  stage: string,
  reason: string,
): Promise<Deployment | undefined> {
  const [live] = (await getLane(control, stageLane(run, stage))).history;
  const outcome = live ? `was rolled back to revision ${live.revision}` : "has no earlier revision to roll back to";
  await blockAfterRollback(control, run, stage, `${stage} ${outcome} (${reason})`);
  return live;
}

export interface Rollback {
  id?: string;
  /** The run whose deployment is put back. */
  target: Run;
  stage: string;
  cause: Omit<Cause, "kind" | "of">;
  withTerraform?: boolean;
}

/** Redeploys a stored plan to one stage, with its artifacts as they were built. */
export async function launchRollback(
  control: Control,
  { id, target, stage, cause, withTerraform }: Rollback,
): Promise<Run> {
  const plan = await loadPlan(control, target);
  const number = plan.stages.findIndex(({ name }) => name === stage);

  async function standIn({ work, key, mock }: Job, job: number): Promise<JobResult | undefined> {
    if (work.kind !== "step" || mock) return undefined;
    if (work.produces) return { status: "succeeded", reused: true };
    if (work.type === StepTypes.bake) return { status: "skipped", error: "A rollback does not bake" };
    if (work.type === StepTypes.manualApproval) {
      // This revision was signed off for this stage, and a rollback must not wait for someone to wake up.
      const given = resultOf(await readJob(control, { run: target.id, stage: number, job }));
      return given?.status === "succeeded" ? { status: "succeeded", reused: true, outputs: given.outputs } : undefined;
    }
    if (work.type !== StepTypes.terraform || withTerraform) return undefined;
    const stored = resultOf(await readJob(control, { run: target.id, stage: number, job }))?.outputs;
    const outputs = { ...stored, ...(await appliedOutputs(control, target, stage).get(key)) };
    return { status: "skipped", error: "A rollback leaves Terraform's resources as they are", outputs };
  }

  const carried: JobRecord[] = [];
  for (const [job, planned] of entryAt(plan.stages, number).jobs.entries()) {
    const result = await standIn(planned, job);
    if (result) carried.push(carriedJob(number, job, result));
  }
  return launchPlan(control, {
    ...factsOf(target),
    id,
    plan,
    carried,
    cause: { ...cause, kind: "rollback", of: target.id },
    stages: onlyStages(target, (other) => other === number),
  });
}
