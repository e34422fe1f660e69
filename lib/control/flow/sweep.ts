import { DAY, isoTime } from "../../base/time.js";
import { approvalsOf, approvalTable } from "../approvals/requests.js";
import { rejectsRevision, verdictIndex } from "../approvals/verdicts.js";
import type { Control } from "../control.js";
import { backfillIndexes } from "../events/audit-logs.js";
import { buildTable, expiringBlobs } from "../jobs/builds.js";
import { contentOf } from "../lanes/lane.js";
import { releaseBefore } from "../lanes/rollback-target.js";
import { lanesUnder, storeUpgradedLanes } from "../lanes/store.js";
import type { Run } from "../model/run.js";
import { hasEnded } from "../model/views.js";
import { releasesOfProject, releaseTable } from "../releases/store.js";
import { pipelineTable } from "../repositories/pipeline-record.js";
import { sweepCaches } from "../runs/caches.js";
import { machineUse, runKeys } from "../runs/launch.js";
import { activeRuns, deleteRunData, loadPlan, runsNamed, runTable } from "../runs/runs.js";
import { compoundId } from "../store/ids.js";

const MACHINE_IDLE_MS = 30 * DAY;
/** How long duplicate pushes are recognised: GitHub redelivers for 3 days, and a queue holds a message for 14. */
const RUN_KEY_MS = 15 * DAY;
/** Keeps one sweep within Lambda's time limit. The next sweep deletes the rest. */
const MAX_RUNS_PER_SWEEP = 20_000;

/** The runs that something still shows or may go back to, however old they are. */
async function protectedRuns(control: Control): Promise<Set<string>> {
  const pipelines = await pipelineTable(control).all();
  const ids = [
    ...(await activeRuns(control).all()).map(({ id }) => id),
    ...pipelines.flatMap(({ latestRun, latestRepeat }) => [latestRun, latestRepeat?.run ?? latestRun]),
  ];
  for (const { history, failed, partial, rollback } of await lanesUnder(control, compoundId("stage")))
    for (const visit of [...history, failed, partial, rollback, rollback?.target]) if (visit) ids.push(visit.run);
  for (const lane of await lanesUnder(control, compoundId("environment"))) {
    const live = lane.history.find(({ release }) => release !== undefined);
    const before = live && releaseBefore(lane, String(contentOf(live)));
    for (const visit of [lane.history[0], lane.partial, live, before]) {
      const release = visit?.release === undefined ? undefined : await releaseTable(control).get(visit.release);
      ids.push(...(release?.deployments ?? (visit ? [visit] : [])).map(({ run }) => run));
    }
  }
  return new Set(ids);
}

async function deleteRun(control: Control, run: Run): Promise<void> {
  const { id, project, name, release } = run;
  await deleteRunData(control, id);
  for (const approval of await approvalsOf(control, id)) {
    // A rejection outlives its run, since the commit can be deployed again. So does the approval that lifted it.
    if (rejectsRevision(approval) || approval.lifts) continue;
    await verdictIndex(control, run).delete(approval.id);
    await approvalTable(control).delete(approval.id);
  }
  if (release && (await releaseTable(control).get(release))?.deployments.at(-1)?.run === id) {
    for (const approval of await approvalsOf(control, release)) await approvalTable(control).delete(approval.id);
    await releasesOfProject(control, project).delete(release);
    await releaseTable(control).delete(release);
  }
  await runsNamed(control, project, name).delete(id);
  // The run's record is deleted last, so that the next sweep finds the run again after a crash.
  await runTable(control).delete(id);
}

/** The content keys of the artifacts and the release file that a run uses. */
async function buildsOf(control: Control, run: Run): Promise<string[]> {
  const jobs = run.machines ? (await loadPlan(control, run)).stages.flatMap((stage) => stage.jobs) : [];
  const produced = jobs.flatMap(({ work }) => (work.kind === "step" && work.produces ? work.produces.contentKey : []));
  return run.blueprint?.releaseFile ? [run.blueprint.releaseFile.blob] : produced;
}

async function sweepRuns(control: Control, cutoff: number): Promise<{ deleted: string[]; neededBuilds: Set<string> }> {
  const kept = await protectedRuns(control);
  const deleted: string[] = [];
  let after: string | undefined;
  do {
    const page = await runTable(control).page({ after });
    const old = page.items.filter((run) => Date.parse(run.createdAt) < cutoff);
    const expired = old.filter(
      (run) => hasEnded(run.status) && Date.parse(run.endedAt ?? "") < cutoff && !kept.has(run.id),
    );
    await Promise.all(expired.map((run) => deleteRun(control, run)));
    deleted.push(...expired.map(({ id }) => id));
    after = old.length === page.items.length && deleted.length < MAX_RUNS_PER_SWEEP ? page.next : undefined;
  } while (after !== undefined);

  const neededBuilds = new Set<string>();
  for (const id of kept) {
    const run = await runTable(control).get(id);
    for (const key of run ? await buildsOf(control, run) : []) neededBuilds.add(key);
  }
  return { deleted, neededBuilds };
}

async function sweepMachines(control: Control): Promise<void> {
  const now = control.clock.now();
  const inUse = new Set<string>();
  for (const { id } of await activeRuns(control).all())
    for (const name of (await runTable(control).get(id))?.machines?.all ?? []) inUse.add(name);
  for (const name of await control.engine.machines()) {
    if (inUse.has(name) || now - ((await machineUse(control).get(name)) ?? 0) < MACHINE_IDLE_MS) continue;
    if (await control.engine.removeIfIdle(name)) await machineUse(control).delete(name);
  }
}

/** Deletes what has outlived the retention period. Gives the ids of the runs that went. The audit log stays. */
export async function sweep(control: Control): Promise<string[]> {
  const now = control.clock.now();
  const cutoff = now - control.settings.retentionDays * DAY;
  await storeUpgradedLanes(control);
  const { deleted, neededBuilds } = await sweepRuns(control, cutoff);

  for (const { contentKey, blob, usedAt, lasting } of await buildTable(control).all()) {
    if (lasting || usedAt >= cutoff || neededBuilds.has(contentKey)) continue;
    if (blob) await control.blobs.delete(blob);
    await buildTable(control).delete(contentKey);
  }
  for (const { id, blob } of await expiringBlobs(control).all()) {
    if (id > isoTime(now)) break;
    await control.blobs.delete(blob);
    await expiringBlobs(control).delete(id);
  }
  for (const { key, at } of await runKeys(control).all()) if (now - at > RUN_KEY_MS) await runKeys(control).delete(key);
  await sweepCaches(control);
  await sweepMachines(control);
  await backfillIndexes(control);
  return deleted;
}
