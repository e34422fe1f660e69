import { releaseRoutes } from "../../../lib/api/routes/releases.js";
import type { Control } from "../../../lib/control/control.js";
import type { Release } from "../../../lib/control/model/release.js";
import { hasEnded, type RunSummary } from "../../../lib/control/model/views.js";
import { type Evidence, label, timeOf } from "./evidence.js";
import { ENVIRONMENT_COMPONENTS, ENVIRONMENTS, UNGROUPED } from "./scenario.js";
import { operator } from "./team.js";
import { environmentPlace } from "./world.js";

// A version that knows only of successes has neither `restores` nor `partial`.
export type SeenRelease = Omit<Release, "restores"> & { restores?: { id: string } | null };
interface SeenEnvironment {
  environment: string | null;
  release: SeenRelease | null;
  partial?: object | null;
}

const ROLLED_BACK = /(\S+) (?:was|is) rolled back/g;

const buildOf = (release: SeenRelease): number => Number(release.inputs.build);
const placeOf = (run: RunSummary): string => environmentPlace(run.name, run.environment);
const enteredAt = (run: RunSummary): number => timeOf(run.stages[0]?.startedAt);
const leftAt = (run: RunSummary): number => timeOf(run.stages[0]?.endedAt ?? run.endedAt);
const overlap = (a: RunSummary, b: RunSummary): boolean => enteredAt(a) <= leftAt(b) && enteredAt(b) <= leftAt(a);

/** Holds what Slipway says of releases and their environments against the world. */
export class ReleaseTruth {
  /** As last shown, oldest first. */
  readonly releases = new Map<string, SeenRelease>();
  #environments: SeenEnvironment[] = [];

  constructor(private readonly evidence: Evidence) {
    const { observer } = evidence;
    const { getRelease, listLiveReleases } = releaseRoutes;
    observer.watch(
      async (control: Control) =>
        (await listLiveReleases.handle(control, {}, operator, ["admin"], { roles: ["admin"] }))
          .live as SeenEnvironment[],
      (environments) => {
        this.#environments = environments;
        for (const environment of environments) this.#checkWhole(environment);
      },
    );
    observer.onRelease = (id) =>
      observer.watch(
        async (control) =>
          (await getRelease.handle(control, { release: id }, operator, ["admin"], { roles: ["admin"] }))
            .release as SeenRelease,
        (release) => {
          this.releases.set(id, release);
          this.#checkOutcome(release);
        },
      );
  }

  #runs(wanted: (run: RunSummary) => unknown): RunSummary[] {
    return [...this.evidence.observer.runs.values()].filter((run) => run.release !== null && wanted(run));
  }

  #releaseOf(run: RunSummary): SeenRelease {
    return this.releases.get(run.release!)!;
  }

  #checkWhole({ environment, release, partial }: SeenEnvironment): void {
    if (!release || partial) return;
    const place = environmentPlace(release.blueprint, environment);
    const difference = this.evidence.observer.served.differs(place, ENVIRONMENT_COMPONENTS, buildOf(release));
    if (difference === undefined) return;
    // Without `partial`, an environment claims to be whole when nothing is in flight there.
    const busy = (run: RunSummary) => placeOf(run) === place && run.stages[0]?.startedAt && !hasEnded(run.status);
    const recent = (run: RunSummary) =>
      placeOf(run) === place && timeOf(run.endedAt) + this.evidence.slack >= this.evidence.observer.time;
    if (partial === undefined && this.#runs((run) => busy(run) || (hasEnded(run.status) && recent(run))).length > 0)
      return;
    const about = `${place} with build ${buildOf(release)} live, where ${difference}`;
    this.evidence.demand(false, "An environment is shown as whole and is not", about);
  }

  #checkOutcome({ id, title, rollback }: SeenRelease): void {
    for (const [said, word] of rollback?.outcome?.matchAll(ROLLED_BACK) ?? []) {
      const done = this.#runs(
        (run) =>
          this.releases.get(run.release!)?.rollbackOf === id &&
          (run.environment === word || !ENVIRONMENTS.includes(word!)) &&
          this.evidence.observer.served.finished(run.id, placeOf(run), "install") &&
          (run.status === "succeeded" || !hasEnded(run.status)),
      );
      this.evidence.demand(
        done.length > 0,
        "A release is said to be rolled back and was not",
        `${title} says "${said}"`,
      );
    }
  }

  /** Once every run has ended. */
  checkSettled(): void {
    const { evidence } = this;
    const { served } = evidence.observer;
    for (const run of this.#runs((run) => served.by(run.id, placeOf(run)).length > 0)) {
      const release = this.#releaseOf(run);
      const approved = release.approvers.length === 0 || evidence.deeds.approvedReleases.has(release.id);
      evidence.demand(approved, "Deployed before its release was approved", label(run));
      const neighbours = this.#runs(
        (other) => other !== run && placeOf(other) === placeOf(run) && other.stages[0]?.startedAt,
      );
      this.#checkSequence(run, release);
      if (served.in(placeOf(run)).at(-1)?.run === run.id) this.#checkLast(run, release, neighbours);
      if (release.rollbackOf === null || run.cause.kind !== "release") continue;
      const failed = this.releases.get(release.rollbackOf)!;
      this.#checkTarget(run, release, failed, neighbours);
      this.#checkTurn(run, release, failed, neighbours);
    }
    for (const { title, status, rollback, rollbackPolicy } of this.releases.values()) {
      const open =
        !["succeeded", "failed", "cancelled"].includes(status) || (rollbackPolicy && rollback?.outcome === null);
      evidence.demand(!open, "A release never ends", `${title} is ${status}`);
    }
  }

  #checkSequence(run: RunSummary, { id, mode, environments }: SeenRelease): void {
    const before = mode === "sequential" ? environments[environments.indexOf(run.environment!) - 1] : undefined;
    const passed = this.#runs(
      (other) =>
        other.release === id &&
        other.environment === before &&
        other.status === "succeeded" &&
        leftAt(other) <= enteredAt(run),
    );
    this.evidence.demand(!before || passed.length > 0, "Deployed out of its release's order", label(run));
  }

  /** The run that changed an environment last, if it succeeded there undisturbed, is what the environment serves. */
  #checkLast(run: RunSummary, release: SeenRelease, neighbours: RunSummary[]): void {
    // With no group to keep them apart, runs that only come close may count as overlapping.
    const margin = run.name === UNGROUPED ? this.evidence.slack + 1 : 0;
    const later = (other: RunSummary) => leftAt(other) + margin > enteredAt(run);
    if (run.status !== "succeeded" || neighbours.some(later)) return;
    const place = placeOf(run);
    const difference = this.evidence.observer.served.differs(place, ENVIRONMENT_COMPONENTS, buildOf(release));
    this.evidence.demand(
      !difference,
      "A release that succeeded is not served",
      `${label(run)} in ${place}: ${difference}`,
    );
    const shown = this.#environments.find(
      (entry) => entry.environment === run.environment && entry.release?.blueprint === run.name,
    );
    const live = shown?.release?.id === release.id && !shown.partial;
    this.evidence.demand(live, "The release that is served is not shown as live", `${release.title} in ${place}`);
  }

  #checkTarget(run: RunSummary, release: SeenRelease, failed: SeenRelease, neighbours: RunSummary[]): void {
    const { to } = failed.rollbackPolicy!;
    const targets =
      to.mode === "release" ? [buildOf(this.releases.get(to.release)!)] : this.#lastGood(release, failed, neighbours);
    const about = `${release.title} put build ${buildOf(release)} in ${placeOf(run)}`;
    const rule = "A release was rolled back to the wrong build";
    this.evidence.demand(
      targets.includes(buildOf(release)),
      rule,
      `${about}; the target is ${targets.join(" or ") || "none"}`,
    );
    const named = release.restores && this.releases.get(release.restores.id);
    const fits = release.restores === undefined || (named && buildOf(named) === buildOf(release));
    this.evidence.demand(fits, "A rollback names another release than it restores", about);
  }

  /** The build that last succeeded in the environment. Earlier ones too, for as long as there is a doubt about it. */
  #lastGood(rollback: SeenRelease, failed: SeenRelease, neighbours: RunSummary[]): number[] {
    const launchedAt = timeOf(rollback.createdAt);
    // The target may be chosen at the failure, or when the delay is over.
    const failedAt = Math.min(...this.#runs((run) => run.release === failed.id).map(leftAt));
    const good = neighbours.filter(
      (run) => run.stages[0]?.status === "succeeded" && run.release !== failed.id && leftAt(run) <= launchedAt,
    );
    const builds: number[] = [];
    for (const run of good.sort((a, b) => leftAt(b) - leftAt(a))) {
      const release = this.#releaseOf(run);
      builds.push(buildOf(release));
      const raced = timeOf(run.endedAt) + this.evidence.slack >= Math.min(failedAt, launchedAt);
      // Within a group too: a dead process's run is recorded as ending after those that took its place.
      const around = (other: RunSummary) => enteredAt(run) < enteredAt(other) && leftAt(other) < leftAt(run);
      const disturbed = neighbours.some(
        (other) => other !== run && (run.name === UNGROUPED ? overlap(run, other) : around(other)),
      );
      const suspect = release.rollback !== null || buildOf(release) === buildOf(failed);
      if (!raced && !disturbed && !suspect) break;
    }
    return builds;
  }

  /** Who went into the environment between the failed release and its rollback. */
  #checkTurn(run: RunSummary, release: SeenRelease, failed: SeenRelease, neighbours: RunSummary[]): void {
    const { evidence } = this;
    const launchedAt = timeOf(run.createdAt);
    const attempts = this.#runs((other) => other.release === failed.id && timeOf(other.createdAt) <= launchedAt);
    const failedAt = Math.max(...attempts.map((other) => timeOf(other.endedAt)));
    const lastHere = Math.max(...attempts.filter((other) => neighbours.includes(other)).map(enteredAt));
    const delayed = failed.rollbackPolicy!.delaySeconds > 0;

    for (const other of neighbours) {
      const rival = this.#releaseOf(other);
      const changed = evidence.observer.served.by(other.id, placeOf(run)).length > 0;
      const between = enteredAt(other) > lastHere && enteredAt(other) < enteredAt(run);
      if (!changed || !between || rival.rollbackOf !== null || rival === failed) continue;
      const about = `${rival.title} in ${placeOf(run)}, and ${release.title}`;

      const isHotfix = rival.createdAt > failed.createdAt && other.status === "succeeded";
      if (delayed && isHotfix && enteredAt(other) + evidence.slack < launchedAt) {
        // It does no harm if it only repeats the hotfix, or what has replaced that.
        const since = neighbours.filter((one) => leftAt(one) >= leftAt(other) && leftAt(one) <= enteredAt(run));
        const repeats = since.some(
          (one) => one.status === "succeeded" && buildOf(this.#releaseOf(one)) === buildOf(release),
        );
        evidence.demand(repeats, "A delayed rollback overwrote a hotfix", about);
      }

      if (run.name === UNGROUPED || evidence.diedBetween(timeOf(failed.createdAt), enteredAt(other))) continue;
      const reservedAt =
        delayed || evidence.slack > 0 ? launchedAt + evidence.slack + 1 : Math.min(failedAt, launchedAt);
      evidence.demand(enteredAt(other) < reservedAt, "A release went ahead of a rollback", about);
    }
  }
}
