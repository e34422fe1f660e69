import { Invalid, Refused } from "../base/errors.js";
import type { Control } from "../control/control.js";
import { advanceRuns } from "../control/flow/advance.js";
import { abandonRun } from "../control/flow/cancel.js";
import { regainLanes } from "../control/flow/suspension.js";
import { changeCall } from "../control/jobs/calls.js";
import { locateJob } from "../control/jobs/job.js";
import { inPhase } from "../control/model/job.js";
import type { Run } from "../control/model/run.js";
import { hasEnded } from "../control/model/views.js";
import { requireSecrets } from "../control/operations/rerun.js";
import { jobsOfStage } from "../control/runs/job-store.js";
import { launchProblems, startExecution } from "../control/runs/launch.js";
import { runningStages } from "../control/runs/progress.js";
import { executionOf, getRun, hasOneStage, loadPlan, updateRun } from "../control/runs/runs.js";
import type { EmbeddedEngine } from "./engine/index.js";

type Host = { control: Control; engine: EmbeddedEngine };

const LANE_POLL_MS = 200;

/** Refuses unless this process has the flags and secrets that the rest of the run needs. */
async function checkMeans(control: Control, run: Run): Promise<void> {
  const plan = await loadPlan(control, run);
  const ended = new Set<string>();
  for (const number of plan.stages.keys()) {
    for (const { job, phase } of await jobsOfStage(control, run.id, number))
      if (phase.kind === "ended") ended.add(`${number}.${job}`);
  }
  const remains = (stage: number, job: number) =>
    !hasEnded(run.stages[stage]?.status ?? "queued") && !ended.has(`${stage}.${job}`);
  const rest = plan.stages.map((stage, number) => ({
    ...stage,
    jobs: stage.jobs.filter((_, job) => remains(number, job)),
  }));
  const problems = launchProblems(control, { ...plan, stages: rest }, run.rollback);
  if (problems.length > 0) throw new Invalid(problems);
  await requireSecrets(control, run.project, plan, remains, hasOneStage(run));
}

/** Restarts the jobs whose tickets no runner claimed, since they had no effect. A claimed ticket means a lost job. */
async function forgetUnclaimedTickets(control: Control, run: Run, stage: number): Promise<void> {
  for (const record of await jobsOfStage(control, run.id, stage)) {
    if (!inPhase(record, "calling")) continue;
    const { runner } = record.phase;
    if (runner === undefined || runner.key || runner.agent) continue;
    await changeCall(await locateJob(control, { run: run.id, stage, job: record.job }), record, { runner: undefined });
  }
}

async function carryOn({ control, engine }: Host, id: string): Promise<void> {
  for (;;) {
    const run = await getRun(control, id);
    const lanes = await regainLanes(control, run);
    if (lanes === "held") break;
    if (lanes === "lost") {
      await abandonRun(control, run);
      break;
    }
    await control.clock.sleep(LANE_POLL_MS);
  }
  engine.proceed(id);
  await advanceRuns(control, [id], "reconciler");
}

/** Takes over a run whose process died. `moving` resolves once the run has its locks back and continues. */
export async function resumeRun(host: Host, id: string): Promise<{ moving: Promise<void> }> {
  const { control, engine } = host;
  const run = await getRun(control, id);
  const execution = executionOf(run);
  if (execution === undefined || hasEnded(run.status)) {
    const again = run.cause.kind === "rollback" ? `rollback ${run.name} STAGE` : `rerun ${id}`;
    const remedy = execution === undefined ? "" : ` \`slipway ${again}\` repeats it.`;
    throw new Refused(`Run ${id} has already ended: it is ${run.status}.${remedy}`);
  }
  const busy = new Refused(`Run ${id} is being executed by a process that is still alive`);
  const status = await engine.status(execution);
  if (status === "running") throw busy;
  await checkMeans(control, run);

  if (status !== "missing" && !engine.claim(id)) throw busy;
  // Release the claim on failure, or no other process could resume the run.
  const letGo = (error: unknown): never => {
    engine.release(id);
    throw error;
  };
  await updateRun(control, id, ({ skipWaits, resumes = 0, waiting }) => ({
    skipWaits: skipWaits || control.settings.skipWaits,
    resumes: resumes + 1,
    waiting: status === "missing" ? undefined : waiting,
  })).catch(letGo);
  if (status === "missing") return { moving: startExecution(control, run) };
  for (const stage of runningStages(run)) await forgetUnclaimedTickets(control, run, stage).catch(letGo);
  return { moving: carryOn(host, id).catch(letGo) };
}
