import type { Control } from "../control.js";
import type { StoredRelease } from "../model/release.js";
import type { Run } from "../model/run.js";
import { jobsOfStage } from "../runs/job-store.js";
import { changesStage } from "../runs/job-traits.js";
import { loadPlan, runTable } from "../runs/runs.js";
import { compoundId } from "../store/ids.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";
import { type Change, emptyLane, kindOf, type Lane, type Rollback, type Visit } from "./lane.js";

// Version 0.1.0 recorded only what had succeeded. The rest of what a lane holds is worked out from its runs' records.

/** The changing jobs that a run started in a stage. Undefined if it started none. */
async function changesIn(control: Control, run: Run | undefined, stage: string | null): Promise<string[] | undefined> {
  // If the run's record is gone, assume that it changed the stage.
  if (run === undefined) return [];
  const number = run.stages.findIndex(({ name }) => name === stage);
  const { jobs = [] } = (await loadPlan(control, run)).stages[number] ?? {};
  const started = (await jobsOfStage(control, run.id, number)).flatMap(({ job, startedAt, phase }) => {
    const planned = jobs[job];
    if (planned === undefined || startedAt === undefined || changesStage(control, planned) === "never") return [];
    const stoppedAtApproval = "request" in phase && phase.request !== undefined;
    return changesStage(control, planned) === "on-apply" && stoppedAtApproval ? [] : planned.name;
  });
  return started.length > 0 ? started : undefined;
}

function rollbackBy(run: Run | undefined, visit: Visit, lane: Lane, status: Rollback["status"]): Rollback | undefined {
  if (run?.cause.kind !== "rollback") return undefined;
  const target = lane.history.find(({ revision }) => revision === visit.revision) ?? visit;
  return { run: run.id, actor: run.cause.actor, reason: run.cause.reason, at: run.createdAt, target, status };
}

export async function upgradeLane(control: Control, stored: Lane): Promise<Lane> {
  const lane: Lane = { ...stored, tracksChanges: true };
  if (kindOf(lane) !== "stage") return lane;
  const stage = decodeURIComponent(lane.id.split("/")[3] ?? "");
  const { failed, holder } = stored;
  const [live] = stored.history;

  // Only a rollback deploys a lower revision after a higher one.
  lane.history = stored.history.map((visit, index) =>
    (stored.history[index - 1]?.revision ?? visit.revision) < visit.revision ? { ...visit, rolledBack: true } : visit,
  );
  // Version 0.1.0's reasons described the rollback as done, even if it had failed.
  lane.blockers = stored.blockers.map((blocker) => {
    const remedy = /`slipway unblock [^`]*` lifts this block\.$/.exec(blocker.reason)?.[0] ?? "";
    return blocker.kind === "rollback" ? { ...blocker, reason: `Blocked for a rollback. ${remedy}`.trim() } : blocker;
  });
  lane.changedBy = live?.run;
  lane.rollback = live && rollbackBy(await runTable(control).get(live.run), live, lane, "succeeded");

  for (const visit of [failed, holder].filter((one) => one !== undefined)) {
    const run = await runTable(control).get(visit.run);
    const jobs = await changesIn(control, run, stage);
    const ending = run?.status === "failed" ? "failed" : run?.endedAt ? "cancelled" : "interrupted";
    const rollback = rollbackBy(run, visit, lane, visit === holder ? "pending" : ending);
    if (visit === holder) lane.holder = { ...holder, changed: jobs, kind: rollback && "rollback" };
    else lane.failed = { ...visit, ending, changed: jobs && true };
    if (jobs) {
      lane.partial = { run: visit.run, revision: visit.revision, commit: visit.commit, at: visit.at, jobs };
      lane.changedBy = visit.run;
    }
    lane.rollback = rollback ?? (jobs ? undefined : lane.rollback);
  }
  return lane;
}

/** What version 0.1.0 kept of an environment. */
interface LiveRelease extends Pick<StoredRelease, "project" | "blueprint"> {
  environment: string | null;
  live: string;
  liveSince: string;
  /** The last release that had succeeded everywhere. */
  successful?: string;
}

const ENVIRONMENTS = compoundId("environment");

const releases = (control: Control): Table<StoredRelease> => new Table(control, TableKeys.releases);
const liveReleases = (control: Control): Table<LiveRelease> => new Table(control, TableKeys.liveReleases);

/** The last change that a release newer than the live one began in the environment. */
async function changeSince(control: Control, record: LiveRelease): Promise<Change | undefined> {
  const ofProject = new Table<string>(control, TableKeys.releasesOfProject(record.project));
  for (const id of (await ofProject.page({ descending: true })).items.filter((other) => other > record.live)) {
    const release = await releases(control).get(id);
    const there = release?.deployments.filter(({ environment }) => environment === record.environment) ?? [];
    for (const { run: runId } of release?.blueprint === record.blueprint ? there.toReversed() : []) {
      const run = await runTable(control).get(runId);
      const jobs = run && (await changesIn(control, run, null));
      if (jobs)
        return { run: runId, revision: 0, commit: null, at: run.createdAt, release: id, title: run.title, jobs };
    }
  }
  return undefined;
}

async function laneOfLiveRelease(control: Control, record: LiveRelease): Promise<Lane> {
  const { project, blueprint, environment, live, liveSince, successful = live } = record;
  const history: Visit[] = [];
  for (const id of new Set([live, successful])) {
    const release = await releases(control).get(id);
    const run = release?.deployments.findLast((deployment) => deployment.environment === environment)?.run;
    const at = id === live ? liveSince : (release?.createdAt ?? liveSince);
    if (release && run) history.push({ run, revision: 0, commit: null, at, release: id, title: release.title });
  }
  const id = ENVIRONMENTS + compoundId(project, blueprint, environment ?? "");
  const partial = await changeSince(control, record);
  return { ...emptyLane(id), history, partial, changedBy: (partial ?? history[0])?.run };
}

/** The environments whose lane ids start with `prefix`, as far as version 0.1.0 recorded them. */
export async function lanesOfLiveReleases(control: Control, prefix: string): Promise<Lane[]> {
  if (!prefix.startsWith(ENVIRONMENTS)) return [];
  const records = await liveReleases(control).all(prefix.slice(ENVIRONMENTS.length));
  return Promise.all(records.map((record) => laneOfLiveRelease(control, record)));
}

/** Deletes version 0.1.0's record of an environment, once the environment has a stored lane. */
export function forgetLiveRelease(control: Control, { id }: Lane): Promise<void> {
  return liveReleases(control).delete(id.slice(ENVIRONMENTS.length));
}
