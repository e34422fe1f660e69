import type { Control } from "../control.js";
import type { Lane } from "../lanes/lane.js";
import { labelOf } from "../lanes/notes.js";
import { lanesUnder, placeOf } from "../lanes/store.js";
import { approvalBy } from "../model/approval.js";
import type { Freeze } from "../model/protection.js";
import type { EnvironmentView, Release, RollbackStep, StoredRelease } from "../model/release.js";
import type { LaneNote } from "../model/views.js";
import { freezeBlocker, freezesOn, listFreezes } from "../protection/freezes.js";
import { findReleaseRequest } from "../releases/approval.js";
import { standingOf } from "../releases/standing.js";
import { activeReleases, latestDeployments, releasesOfProject, releaseTable } from "../releases/store.js";
import { runTable } from "../runs/runs.js";
import { compoundId } from "../store/ids.js";
import { laneNotes } from "./pipelines.js";
import { summaryOf } from "./runs.js";

async function rollbackSentence(control: Control, id: string): Promise<string> {
  const rollback = await releaseTable(control).get(id);
  if (rollback === undefined) return `There is no record of the rollback ${id}.`;
  const place = rollback.environments[0] ?? rollback.blueprint;
  const to = rollback.restores ? ` to ${rollback.restores.title}` : "";
  switch (rollback.status) {
    case "succeeded":
      return `${place} was rolled back${to}.`;
    case "failed":
      return `The rollback of ${place}${to} failed.`;
    case "cancelled":
      return `The rollback of ${place}${to} was cancelled.`;
    default:
      return `${place} is being rolled back${to}.`;
  }
}

/** Version 0.1.0 stored this sentence when it launched a rollback. */
const PREMATURE_SENTENCE = /\S+ is rolled back by the release \S+\.\s?/g;

/** Shows only the rollback of each environment's latest run, because a rerun has deployed the release again. */
async function rollbackView(control: Control, release: StoredRelease): Promise<Release["rollback"]> {
  const { rollback, rollbackSteps = [] } = release;
  const steps = latestDeployments(release).flatMap(({ environment, run }): (RollbackStep & { place: string })[] => {
    const step = rollbackSteps.find(({ undoes }) => undoes === run);
    return step ? [{ ...step, place: environment ?? release.blueprint }] : [];
  });
  const dueAt = rollback?.dueAt ?? steps[0]?.dueAt;
  if (dueAt === undefined) return null;
  const releases = [...(rollback?.releases ?? []), ...steps.flatMap((step) => ("release" in step ? step.release : []))];
  if (rollback?.outcome === null) return { dueAt, outcome: null, releases };
  const sentences = [
    ...(await Promise.all(releases.map((id) => rollbackSentence(control, id)))),
    ...steps.flatMap((step) => ("declined" in step ? `${step.place} is not rolled back: ${step.declined}.` : [])),
    rollback?.outcome.replace(PREMATURE_SENTENCE, "") ?? "",
  ];
  return { dueAt, outcome: sentences.join(" ").trim(), releases };
}

async function viewRelease(control: Control, stored: StoredRelease): Promise<Release> {
  const { rollbackSteps: _steps, approvalExpiresAt: _expiry, restores = null, ...release } = stored;
  const request = await findReleaseRequest(control, stored);
  const approvers = stored.approvers.map(({ name, approvedAt }) => ({
    name,
    approvedAt: approvalBy(request ?? {}, name)?.at ?? approvedAt,
  }));
  return { ...release, approvers, restores, rollback: await rollbackView(control, stored) };
}

export async function viewReleaseWithRuns(control: Control, release: StoredRelease) {
  const runs = await Promise.all(release.deployments.map(({ run }) => runTable(control).get(run)));
  return {
    release: await viewRelease(control, release),
    runs: runs.flatMap((run) => (run ? summaryOf(run) : [])),
    approval: (await findReleaseRequest(control, release)) ?? null,
    ...(await standingOf(control, release)),
  };
}

/** Newest first. An index holds ids, and the table itself holds releases. */
export function releaseListing(control: Control, { project, active }: { project?: string; active?: boolean }) {
  const index = active ? activeReleases(control) : project && releasesOfProject(control, project);
  type Listed = string | StoredRelease;
  return {
    read: (page: { after?: string; limit: number }): Promise<{ items: Listed[]; next?: string }> =>
      (index || releaseTable(control)).page({ ...page, descending: true }),
    idOf: (listed: Listed) => (typeof listed === "string" ? listed : listed.id),
    async show(listed: Listed) {
      const release = typeof listed === "string" ? await releaseTable(control).get(listed) : listed;
      return release && release.project === (project ?? release.project) ? viewRelease(control, release) : undefined;
    },
  };
}

/** A rollback that is still in its delay is not in the lane yet. */
async function dueRollbackNotes(control: Control, lane: Lane): Promise<LaneNote[]> {
  const { release: id, run } = lane.partial ?? lane.history[0] ?? {};
  const release = id === undefined || lane.rollback ? undefined : await releaseTable(control).get(id);
  if (release?.rollback?.outcome !== null || release.rollbackSteps?.some(({ undoes }) => undoes === run)) return [];
  const text = `${release.title} is to be rolled back at ${release.rollback.dueAt}. \`slipway release cancel ${id}\` calls that off.`;
  return [{ kind: "rollback", tone: "wait", text }];
}

async function environmentView(control: Control, lane: Lane, freezes: Freeze[]): Promise<EnvironmentView[]> {
  const { history, partial } = lane;
  const live = history.find(({ release }) => release !== undefined);
  const stored = live?.release === undefined ? undefined : await releaseTable(control).get(live.release);
  if (live === undefined || stored === undefined) return [];
  const environment = placeOf(lane);
  const place = { kind: "environment", project: stored.project, owner: stored.blueprint } as const;
  const frozen = environment === null ? [] : freezesOn(control, freezes, { ...place, name: environment });
  return [
    {
      environment,
      since: live.at,
      release: await viewRelease(control, stored),
      replacedBy: live === history[0] ? null : (history[0]?.run ?? null),
      partial: partial
        ? { release: partial.release ?? null, title: labelOf(partial), run: partial.run, jobs: partial.jobs }
        : null,
      notes: [
        ...(await dueRollbackNotes(control, lane)),
        ...(await laneNotes(control, lane, environment ?? stored.blueprint)),
        ...frozen.map((freeze): LaneNote => ({ kind: "blocked", tone: "wait", text: freezeBlocker(freeze).reason })),
      ],
    },
  ];
}

/** Each environment in which a release has succeeded. */
export async function viewEnvironments(control: Control): Promise<EnvironmentView[]> {
  const lanes = await lanesUnder(control, compoundId("environment"));
  const freezes = await listFreezes(control);
  const inOrder = lanes.toSorted((a, b) => (a.id < b.id ? -1 : 1));
  return (await Promise.all(inOrder.map((lane) => environmentView(control, lane, freezes)))).flat();
}
