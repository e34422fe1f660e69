import { Invalid, NotFound, problem, Refused } from "../../base/errors.js";
import type { JsonObject } from "../../base/json.js";
import { type Plan, valuesOf } from "../../plan/plan.js";
import { planBlueprint, startBlueprint } from "../blueprints/launch.js";
import { checkLaunchMode } from "../blueprints/launch-mode.js";
import type { Control } from "../control.js";
import { factsOf } from "../flow/stage-rollback.js";
import { secretsNamedIn } from "../jobs/outputs.js";
import { keptResults, standingChanges } from "../lanes/kept-results.js";
import { isWithdrawn } from "../lanes/lane.js";
import { getLane, laneOfStage, stageLane } from "../lanes/store.js";
import { refusalOf } from "../model/approval.js";
import type { Actor } from "../model/event.js";
import { type JobRecord, resultOf } from "../model/job.js";
import type { Run, StageRecord } from "../model/run.js";
import { type Cause, hasEnded } from "../model/views.js";
import { findReleaseRequest } from "../releases/approval.js";
import { getRelease, joinRelease, latestRuns } from "../releases/store.js";
import { planAsRun } from "../runs/job-traits.js";
import { launchPlan, runIdFor, toServe } from "../runs/launch.js";
import { entryAt, getRun, hasOneStage, runTable, storedPlan } from "../runs/runs.js";
import { describeScope } from "../settings/scopes.js";
import { canReadSecret } from "../settings/secrets.js";
import { BlobKeys } from "../store/keys.js";

export interface Rerun {
  run: string;
  /** `failed-jobs` keeps every result that is still valid; `failed-stage` keeps only the earlier stages' results. */
  repeat: "all" | "failed-jobs" | "failed-stage";
  actor: Actor;
  reason?: string;
  /** For a blueprint: variables that override those of the first run. */
  variables?(environment: string | null): Record<string, string>;
  mocks?: Record<string, JsonObject>;
}

/** The results of one stage that a `failed-jobs` rerun keeps. They are checked again when it enters the stage. */
async function keptOf(
  control: Control,
  run: Run,
  plan: Plan,
  number: number,
): Promise<{ carried: JobRecord[]; buildsOn?: string }> {
  const lane = laneOfStage(run, number);
  const buildsOn = lane && standingChanges(await getLane(control, lane), run, number);
  const stage = entryAt(plan.stages, number);
  return {
    carried: await keptResults(control, run, number, stage, lane === undefined || buildsOn !== undefined),
    buildsOn,
  };
}

async function checkRelease(control: Control, run: Run, id: string): Promise<void> {
  const release = await getRelease(control, id);
  if (release.cancelledBy) throw new Refused("Its release was cancelled. Deploy the release again.");
  const request = await findReleaseRequest(control, release);
  const refusal = request && refusalOf(request);
  if (refusal) throw new Refused(`${refusal}. Deploy the release again.`);
  const latest = (await latestRuns(control, release)).find((other) => other?.environment === run.environment);
  if (latest && !hasEnded(latest.status)) throw new Refused(`Run ${latest.id} is repeating it already`);
}

/** Refuses before anything starts if a job that is still to run names a secret that this host does not have. */
export async function requireSecrets(
  control: Control,
  project: string,
  plan: Plan,
  runs: (stage: number, job: number) => boolean,
  inOneStage: boolean,
): Promise<void> {
  const jobs = plan.stages.flatMap((stage, number) =>
    stage.jobs.filter((job, index) => !job.mock && job.skip === undefined && runs(number, index)),
  );
  const remedy = control.settings.runsCanSuspend
    ? `A --secret is never stored: give it again${toServe(control)}.`
    : "An admin sets it with `slipway secrets set`.";
  const missing = [];
  for (const ref of secretsNamedIn(jobs.flatMap((job) => valuesOf(job.work)))) {
    if (await canReadSecret(control, { ...plan, project, inOneStage }, ref)) continue;
    const message = `Missing secret/variable: ${ref.name} is not set for ${describeScope(ref.scope)}, or is limited to others. ${remedy}`;
    missing.push(problem("missing-secret", message));
  }
  if (missing.length > 0) throw new Invalid(missing);
}

async function rerunBlueprint(control: Control, run: Run, request: Rerun, cause: Cause): Promise<Run> {
  const bytes = await control.blobs.get(BlobKeys.blueprintOfRun(run.id));
  if (run.blueprint === undefined || bytes === undefined) throw new NotFound(`The blueprint of run ${run.id} is gone`);
  if (run.release) await checkRelease(control, run, run.release);
  await checkLaunchMode(control, run);
  const { project, source, commit, title, release, name, blueprint, restores, standsIn } = run;
  const { launches } = await planBlueprint(control, {
    ...{ project, source, commit, title, release, name, cause },
    ...blueprint,
    text: bytes,
    mocks: request.mocks ?? blueprint.mocks,
    environments: run.environment === undefined ? [] : [run.environment],
    variablesIn: (environment) => ({ ...blueprint.variables, ...request.variables?.(environment) }),
  });
  const launch = entryAt(launches, 0);
  const stage = entryAt(launch.plan.stages, 0);
  const { carried = [], buildsOn } = request.repeat === "failed-jobs" ? await keptOf(control, run, launch.plan, 0) : {};
  for (const record of carried) {
    const artifact = resultOf(record)?.artifact;
    if (artifact && (await control.blobs.size(artifact.blob)) === undefined) {
      throw new Refused(`The artifact of ${entryAt(stage.jobs, record.job).key} has expired. Rerun the whole run.`);
    }
  }
  const rerun = await startBlueprint(control, { ...launch, carried, restores, standsIn, stages: { 0: { buildsOn } } });
  if (release) await joinRelease(control, release, rerun);
  return rerun;
}

function withMocks(plan: Plan, mocks: Record<string, JsonObject> = {}): Plan {
  const mockOf = (name: string) => (Object.hasOwn(mocks, name) ? mocks[name] : undefined);
  const stages = plan.stages.map((stage) => ({
    ...stage,
    jobs: stage.jobs.map((job) => ({ ...job, mock: mockOf(job.key) ?? mockOf(job.name) ?? job.mock })),
  }));
  return { ...plan, stages };
}

/** The id of a run's next repeat. Requests that come at once get the same id, and so start one run between them. */
async function nextRepeatOf(control: Control, run: Run, attempt = 1): Promise<string> {
  const id = await runIdFor(control, `repeat/${run.id}/${attempt}`);
  const earlier = await runTable(control).get(id);
  if (earlier === undefined) return id;
  if (!hasEnded(earlier.status)) throw new Refused(`Run ${id} is repeating it already`);
  return nextRepeatOf(control, run, attempt + 1);
}

async function rerunPipeline(control: Control, run: Run, request: Rerun, cause: Cause): Promise<Run> {
  if (run.cause.kind === "rollback")
    throw new Refused(`Run ${run.id} is a rollback. Repeat it with \`slipway rollback ${run.name} STAGE\`.`);
  const plan = withMocks(await storedPlan(control, run.id), request.mocks);
  const asRun = planAsRun(control, plan, undefined);
  const { revision = 0 } = run;
  const stages: Record<number, Partial<StageRecord>> = {};
  const carried: JobRecord[] = [];
  for (const [number, { name, status, omitted }] of run.stages.entries()) {
    const lane = name === null || omitted ? undefined : await getLane(control, stageLane(run, name));
    const done = request.repeat !== "all" && status === "succeeded" && !(lane && isWithdrawn(lane, revision));
    if (omitted || done) stages[number] = { status, omitted };
    if (done) carried.push(...(await keptResults(control, run, number, entryAt(asRun.stages, number), true)));
    else if (request.repeat === "failed-jobs" && !omitted) {
      const { carried: kept, buildsOn } = await keptOf(control, run, asRun, number);
      stages[number] = { buildsOn };
      carried.push(...kept);
    }
    if (lane && !done && lane.newest > revision) {
      const hasSucceeded = lane.history.some((visit) => visit.revision === revision);
      const remedy = hasSucceeded
        ? `\`slipway rollback ${run.name} ${name} --revision ${revision}\` does that.`
        : "Deploy its content in a new commit instead.";
      throw new Refused(
        `Revision ${lane.newest} has since run in ${name}, so revision ${revision} would take it backwards. ${remedy}`,
      );
    }
  }
  await requireSecrets(
    control,
    run.project,
    asRun,
    (stage, job) => !stages[stage]?.status && !carried.some((kept) => kept.stage === stage && kept.job === job),
    hasOneStage(run),
  );
  const id = request.repeat === "all" ? undefined : await nextRepeatOf(control, run);
  return launchPlan(control, { ...factsOf(run), id, plan, cause, stages, carried, unreviewed: run.unreviewed });
}

/** A new run of the same plan. */
export async function rerun(control: Control, request: Rerun): Promise<Run> {
  const { repeat, actor, reason } = request;
  const run = await getRun(control, request.run);
  if (!hasEnded(run.status))
    throw new Refused(`Run ${run.id} has not ended. Cancel it, or resume it if its process has died.`);
  if (run.machines === undefined)
    throw new Refused(`Run ${run.id} could not be planned, so there is nothing to repeat. Push a fix.`);
  if (repeat === "failed-stage" && run.status === "succeeded")
    throw new Refused(`Run ${run.id} succeeded, so it has no stage to retry`);

  const cause: Cause = { kind: repeat === "failed-stage" ? "retry" : "rerun", actor, reason, of: run.id };
  return (run.kind === "blueprint" ? rerunBlueprint : rerunPipeline)(control, run, request, cause);
}
