import { isoTime, MINUTE, SECOND } from "../../base/time.js";
import type { Control } from "../control.js";
import { SYSTEM } from "../model/event.js";
import type { StoredRelease } from "../model/release.js";
import type { Run } from "../model/run.js";
import { type ApprovalView, hasEnded } from "../model/views.js";
import { followReleaseRequest, needsRequest } from "../releases/approval.js";
import { activeReleases, auditRelease, getRelease, isOver, latestRuns, releaseTable } from "../releases/store.js";
import { advanceRuns } from "./advance.js";
import { decideRollback, launchReservedRollbacks, triggersRollback } from "./release-rollback.js";

/** A release's run that is still not stored after this long never will be: its launch crashed. */
const LAUNCH_LIMIT_MS = 15 * MINUTE;

function releaseStatus(
  approval: ApprovalView["status"],
  runs: Run[],
  missing: "pending" | "lost" | undefined,
): StoredRelease["status"] {
  if (approval === "rejected" || approval === "expired") return "failed";
  if (missing === "pending" || runs.some(({ status }) => !hasEnded(status))) {
    if (approval !== "approved") return "pending_approval";
    return runs.some(({ admitted }) => admitted) ? "running" : "queued";
  }
  if (missing === "lost" || runs.some(({ status }) => status === "failed")) return "failed";
  return runs.every(({ status }) => status === "succeeded") ? "succeeded" : "cancelled";
}

async function triggered(
  control: Control,
  { rollbackPolicy, cancelledBy }: StoredRelease,
  runs: Run[],
): Promise<boolean> {
  if (rollbackPolicy === null || cancelledBy) return false;
  for (const run of runs) if (await triggersRollback(control, rollbackPolicy, run)) return true;
  return false;
}

/** Applies a patch, unless a rerun has joined the release since `seen` was read. Gives the release if it changed. */
function patchRelease(
  control: Control,
  seen: StoredRelease,
  patch: (release: StoredRelease) => Partial<StoredRelease> | undefined,
): Promise<StoredRelease | undefined> {
  return releaseTable(control).update(seen.id, (release) => {
    const changes = release?.deployments.length === seen.deployments.length ? patch(release) : undefined;
    return release && changes && { ...release, ...changes };
  });
}

/** Carries out the rollback policy, and returns whether it is done. A rerun that succeeds in time cancels it. */
async function followPolicy(control: Control, seen: StoredRelease, runs: Run[]): Promise<boolean> {
  const policy = seen.rollbackPolicy;
  if (policy === null || seen.rollback?.outcome != null) return true;
  const close = (outcome: string) =>
    patchRelease(control, seen, ({ rollback }) =>
      rollback?.outcome === null ? { rollback: { ...rollback, outcome } } : undefined,
    );
  if (!(await triggered(control, seen, runs))) {
    if (seen.rollback) await close("The rollback was called off.");
    return true;
  }

  const opened = { dueAt: isoTime(control.clock.now() + policy.delaySeconds * SECOND), outcome: null, releases: [] };
  await patchRelease(control, seen, ({ rollback }) => (rollback ? undefined : { rollback: opened }));
  const release = await getRelease(control, seen.id);
  if (release.rollback?.outcome !== null || release.deployments.length !== seen.deployments.length) return false;
  const { dueAt } = release.rollback;
  const started = runs.filter(({ admitted }) => admitted);
  for (const run of started)
    await decideRollback(control, release, policy, run, Date.parse(dueAt) <= control.clock.now());
  await launchReservedRollbacks(control, release, dueAt);

  const { rollbackSteps = [] } = await getRelease(control, seen.id);
  for (const run of started) {
    const step = rollbackSteps.find(({ undoes }) => undoes === run.id);
    if (step === undefined || ("release" in step && !(await isLaunched(control, step.release)))) return false;
  }
  await close("");
  return true;
}

async function isLaunched(control: Control, id: string): Promise<boolean> {
  const release = await releaseTable(control).get(id);
  return release !== undefined && (await latestRuns(control, release)).every((run) => run !== undefined);
}

/** Moves a release's runs on, keeps its status true, and carries out its rollback policy. Safe at any time. */
export async function advanceRelease(control: Control, id: string): Promise<void> {
  const release = await releaseTable(control).get(id);
  if (release === undefined) return;
  // Launch reserved rollbacks whatever the release's status, because their environments are blocked until then.
  if (release.rollback?.outcome === null) await launchReservedRollbacks(control, release, release.rollback.dueAt);
  await advanceRuns(
    control,
    release.deployments.map(({ run }) => run),
  );
  const latest = await latestRuns(control, release);
  // Read after the runs, so that a run that has started is never seen with a request that is still pending.
  const request = await followReleaseRequest(control, release);
  const approval = needsRequest(release) ? (request?.status ?? "pending") : "approved";
  const runs = latest.filter((run) => run !== undefined);
  const young = control.clock.now() - Date.parse(release.createdAt) < LAUNCH_LIMIT_MS;
  const missing = runs.length === latest.length ? undefined : young ? "pending" : "lost";
  const status = releaseStatus(approval, runs, missing);
  const over = isOver({ status });
  if (status !== release.status) {
    const changed = await patchRelease(control, release, (current) =>
      current.status === status || (isOver(current) && !over) ? undefined : { status },
    );
    if (changed && over)
      await auditRelease(control, release, SYSTEM, status === "cancelled" ? "was cancelled" : status);
  }

  // Do not wait for runs that were cancelled before admission, or a queued release would overtake the rollback.
  const isDecided =
    missing !== "pending" && runs.every((run) => hasEnded(run.status) || (run.cancellation && !run.admitted));
  if (!isDecided) return;
  // A release that was never approved has deployed nothing to roll back.
  if (approval === "approved" && !(await followPolicy(control, release, runs))) return;
  if (!over) return;
  if (approval === "pending") await followReleaseRequest(control, await getRelease(control, id));
  await activeReleases(control).delete(id);
  const now = await releaseTable(control).get(id);
  if (now && now.deployments.length > release.deployments.length) await activeReleases(control).create(id, id);
}
