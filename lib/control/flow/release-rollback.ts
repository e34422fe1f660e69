import { UserError } from "../../base/errors.js";
import { isoTime } from "../../base/time.js";
import type { Control } from "../control.js";
import { contentOf, type Lane, occupants, pendingRollback, stateOf, type Visit, waitersOf } from "../lanes/lane.js";
import { labelOf } from "../lanes/notes.js";
import { releaseBefore } from "../lanes/rollback-target.js";
import { applyToLane, getLane } from "../lanes/store.js";
import { SYSTEM } from "../model/event.js";
import { resultOf } from "../model/job.js";
import type { RollbackPolicy, RollbackStep, StoredRelease } from "../model/release.js";
import type { Run } from "../model/run.js";
import { createRelease, type ReleaseOrder, repeatOrder } from "../releases/create.js";
import { pinFile } from "../releases/files.js";
import { auditRelease, getRelease, laneOfEnvironment, releaseTable } from "../releases/store.js";
import { readJob } from "../runs/job-store.js";
import { runIdFor } from "../runs/launch.js";
import { loadPlan, runTable } from "../runs/runs.js";
import { advanceNeighbours } from "./advance.js";

// A rollback of one environment is first reserved in its lane, and then launched as a release of its own.

type Deployed = StoredRelease["deployments"][number];

/** Cancelled runs never trigger. A watched job triggers if it failed, even tolerably, or a failure blocked it. */
export async function triggersRollback(control: Control, policy: RollbackPolicy, run: Run): Promise<boolean> {
  if (run.cancellation) return false;
  if (policy.job === null) return run.status === "failed";
  const job = (await loadPlan(control, run)).stages[0]?.jobs.findIndex(({ key }) => key === policy.job) ?? -1;
  const result = resultOf(await readJob(control, { run: run.id, stage: 0, job }));
  return result?.status === "failed" || result?.blocked === true;
}

async function recordStep(control: Control, { id }: StoredRelease, step: RollbackStep): Promise<void> {
  await releaseTable(control).update(id, (release) => {
    const others = release?.rollbackSteps?.filter(({ undoes }) => undoes !== step.undoes) ?? [];
    return release && { ...release, rollbackSteps: [...others, step] };
  });
}

async function decline(
  control: Control,
  release: StoredRelease,
  { run, environment }: Deployed,
  why: string,
): Promise<void> {
  const dueAt = release.rollback?.dueAt ?? isoTime(control.clock.now());
  await auditRelease(control, release, SYSTEM, `is not rolled back in ${environment ?? release.blueprint}`, {
    reason: why,
    at: dueAt,
  });
  await recordStep(control, release, { undoes: run, dueAt, declined: why });
}

/** Why no rollback is needed, if the environment holds none of this release's changes. */
function whyNeedless(lane: Lane, release: StoredRelease, run: Run): string | undefined {
  if (release.deployments.some((deployment) => deployment.run === lane.changedBy)) return undefined;
  const latest = [lane.partial, ...lane.history].find((visit) => visit?.run === lane.changedBy);
  const isLater = latest !== undefined && latest.run !== run.stages[0]?.found?.run && latest.at >= run.createdAt;
  if (isLater) return `${labelOf(latest)} has been deployed there since`;
  // Version 0.1.0 recorded neither `found` nor changes, so assume that its started runs changed something.
  const [stage] = run.stages;
  return stage?.startedAt && stage.found === undefined ? undefined : "the release changed nothing there";
}

/** A newer release that succeeded while `run` was in the environment, which has no lock. `run` may have ended last. */
function hotfixDuring(lane: Lane, release: StoredRelease, { stages: [stage] }: Run): Visit | undefined {
  const { startedAt, found } = stage ?? {};
  if (!startedAt) return undefined;
  return lane.history.find(
    (visit) => visit.release && contentOf(visit) > release.id && visit.at >= startedAt && visit.run !== found?.run,
  );
}

async function targetOf(
  control: Control,
  lane: Lane,
  release: StoredRelease,
  { to }: RollbackPolicy,
): Promise<Visit | undefined> {
  if (to.mode === "last-successful") return releaseBefore(lane, release.id);
  const blank = { run: "", revision: 0, commit: null, at: release.createdAt };
  if (to.mode === "version") return { ...blank, title: "the chosen version" };
  const chosen = await releaseTable(control).get(to.release);
  return (
    chosen && { ...blank, release: chosen.id, restores: chosen.restores?.id, title: (chosen.restores ?? chosen).title }
  );
}

/** Records why an environment needs no rollback, or reserves it for one once the rollback is `due`. */
export async function decideRollback(
  control: Control,
  release: StoredRelease,
  policy: RollbackPolicy,
  run: Run,
  due: boolean,
): Promise<void> {
  const deployed = { run: run.id, environment: run.environment ?? null };
  const lane = await getLane(control, laneOfEnvironment(release, deployed.environment));
  // Read the release after the lane: steps are recorded before launch, so a launched rollback's step is seen.
  const { rollbackSteps = [] } = await getRelease(control, release.id);
  if (lane.rollback?.undoes === run.id || rollbackSteps.some(({ undoes }) => undoes === run.id)) return;
  const needless = whyNeedless(lane, release, run);
  if (needless !== undefined) return decline(control, release, deployed, needless);
  // Wait for any run in the environment: it will either replace the failed release or leave it unchanged.
  if (!due || occupants(lane).length > 0 || pendingRollback(lane)) return;
  const target = await targetOf(control, lane, release, policy);
  if (target === undefined) return decline(control, release, deployed, "no earlier release has succeeded there");
  const hotfix = hotfixDuring(lane, release, run);
  if (hotfix && contentOf(target) < contentOf(hotfix))
    return decline(control, release, deployed, `${labelOf(hotfix)} has been deployed there since`);
  const id = await runIdFor(control, `release-rollback-run/${run.id}`);
  const request = { run: id, undoes: run.id, actor: SYSTEM, at: isoTime(control.clock.now()) };
  await applyToLane(control, lane.id, { type: "reserve", request, target, seen: stateOf(lane) });
}

async function rollbackOrder(control: Control, release: StoredRelease, target: Visit): Promise<ReleaseOrder> {
  const to = release.rollbackPolicy?.to;
  if (to?.mode === "version") {
    return {
      ...repeatOrder(release),
      ...(to.blueprint !== undefined && { blueprint: to.blueprint, version: undefined, repeats: undefined }),
      inputs: to.inputs ?? release.inputs,
      file: to.file ? await pinFile(control, to.file) : release.file,
    };
  }
  const earlier = await getRelease(control, target.release ?? "");
  return { ...repeatOrder(earlier), restores: earlier.restores ?? { id: earlier.id, title: earlier.title } };
}

/** Starts a linked release for each environment that is reserved for a rollback of this one. Safe to repeat. */
export async function launchReservedRollbacks(control: Control, release: StoredRelease, dueAt: string): Promise<void> {
  for (const deployed of release.deployments) {
    const { environment } = deployed;
    const lane = await getLane(control, laneOfEnvironment(release, environment));
    const rollback = pendingRollback(lane);
    if (rollback?.undoes !== deployed.run || (await runTable(control).get(rollback.run))) continue;
    const id = await runIdFor(control, `release-rollback/${deployed.run}`);
    await recordStep(control, release, { undoes: deployed.run, dueAt, release: id });
    try {
      const order: ReleaseOrder = {
        ...(await rollbackOrder(control, release, rollback.target)),
        id,
        title: `Rollback of ${release.title}`,
        environments: environment === null ? [] : [environment],
        approvers: [],
        rollbackPolicy: null,
        rollsBack: { release: release.id, lane: lane.id, run: rollback.run },
      };
      await createRelease(control, order, SYSTEM);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      await decline(control, release, deployed, error.message.replace(/\.$/, ""));
      const freed = await applyToLane(control, lane.id, { type: "leave", run: rollback.run, ending: "failed" });
      await advanceNeighbours(control, waitersOf(freed));
    }
  }
}
