import { hasEnded, type RunSummary, type StageView } from "../../../lib/control/model/views.js";
import { type Evidence, progressIn, timeOf } from "./evidence.js";
import { PLATFORM } from "./scenario.js";
import type { Change } from "./world.js";

/** A version that knows only of successes has none of the added fields. */
export type SeenStage = Omit<StageView, "partial" | "rollback" | "notes" | "state"> & {
  partial?: { revision: number; run: string; jobs: string[] } | null;
  rollback?: { run: string; revision: number; status: string } | null;
  notes?: { text: string }[];
  state?: string;
};

export const isRollback = (run: RunSummary | undefined): boolean => run?.cause.kind === "rollback";

/** One stage's past, from the world and from how its runs ended. Slipway's record of the stage has no part in it. */
export class StageHistory {
  /** The runs that entered, and those that succeeded, in that order. */
  readonly #entered = new Set<string>();
  readonly #succeeded = new Set<string>();
  /** By rollback: the revisions that were live, or there in part, when it was launched. */
  readonly #undoes = new Map<string, { live?: number; partial: number[] }>();

  constructor(
    private readonly evidence: Evidence,
    readonly stage: string,
  ) {}

  /** Catches up with the moment that is being checked. Gives the rollbacks that are new. */
  update(): RunSummary[] {
    const launched: RunSummary[] = [];
    for (const run of this.evidence.observer.runs.values()) {
      const progress = run.name === PLATFORM ? undefined : progressIn(run, this.stage);
      if (progress?.startedAt) this.#entered.add(run.id);
      if (progress?.startedAt && progress.status === "succeeded") this.#succeeded.add(run.id);
      if (!isRollback(run) || progress?.status !== "queued" || this.#undoes.has(run.id)) continue;
      const partial = this.changesAfter(this.live?.id).map(({ version }) => version);
      this.#undoes.set(run.id, { live: this.live?.revision ?? undefined, partial });
      launched.push(run);
    }
    return launched;
  }

  get entrants(): RunSummary[] {
    return this.#runs(this.#entered);
  }

  get successes(): RunSummary[] {
    return this.#runs(this.#succeeded);
  }

  get rollbacks(): RunSummary[] {
    return this.#runs(this.#undoes.keys());
  }

  get live(): RunSummary | undefined {
    return this.successes.at(-1);
  }

  isOver(run: RunSummary): boolean {
    return hasEnded(run.status) || hasEnded(progressIn(run, this.stage)!.status);
  }

  /** The changes of the runs that entered after this one. */
  changesAfter(run: string | undefined): Change[] {
    const entered = [...this.#entered];
    const later = entered.slice(run === undefined ? 0 : entered.indexOf(run) + 1);
    return this.evidence.observer.served.in(this.stage).filter((change) => later.includes(change.run));
  }

  /**
   * Where a rollback that names no revision may go now: the first row that fits of the table in the manual.
   * More than one where the table leaves a choice. `maybePartial`: a changing job may be about to start.
   */
  targets(maybePartial: boolean): number[] {
    const { live, rollbacks, entrants } = this;
    if (live === undefined) return [];
    const open = rollbacks.filter((run) => !this.isOver(run));
    const targets = open.map(({ revision }) => revision!);
    // One whose process died is still open when other runs have come and gone.
    const overtaken = (run: RunSummary) =>
      entrants.some(
        (other) => other !== run && timeOf(progressIn(other, this.stage)!.startedAt) >= timeOf(run.createdAt),
      );
    if (open.length > 0 && !(this.evidence.processesDie && open.every(overtaken))) return targets;

    const last = rollbacks.findLast((run) => this.isOver(run));
    if (last && !this.#succeeded.has(last.id)) {
      const launchedAt = timeOf(last.createdAt);
      const enteredSince = (run: RunSummary) => timeOf(progressIn(run, this.stage)!.startedAt) >= launchedAt;
      if (!enteredSince(live)) targets.push(last.revision!);
      const others = entrants.filter((run) => run !== last && enteredSince(run));
      const endedSince = timeOf(progressIn(live, this.stage)!.endedAt) >= launchedAt;
      const changed = others.some(({ id }) => this.evidence.observer.served.by(id, this.stage).length > 0);
      if (!endedSince && !changed && !(maybePartial && others.length > 0)) return targets;
    }
    if (this.changesAfter(live.id).length > 0) return [...targets, live.revision!];
    return [...targets, ...(maybePartial ? [live.revision!] : []), ...this.#before(live)];
  }

  /** The newest revision before the live one that succeeded and was not itself rolled back. */
  #before(live: RunSummary): number[] {
    const { successes } = this;
    const older = new Set(successes.map(({ revision }) => revision!).filter((revision) => revision < live.revision!));
    const targets: number[] = [];
    for (const revision of [...older].sort((a, b) => b - a)) {
      const lastSuccess = successes.findLastIndex((run) => run.revision === revision);
      const away = this.rollbacks.filter((run) => run.revision !== revision);
      const undone = (run: RunSummary) => this.#undoes.get(run.id)!.live === revision && run.revision! < revision;
      if (away.some((run) => undone(run) && successes.indexOf(run) > lastSuccess)) continue;
      targets.push(revision);
      // It may count as rolled back if that failed, if it was there only in part, or if it has come back since.
      const doubted = away.some((run) => {
        const { live: from = 0, partial } = this.#undoes.get(run.id)!;
        return from === revision || partial.includes(revision) || (run.revision! < revision && revision < from);
      });
      if (!doubted) break;
    }
    return targets;
  }

  #runs(ids: Iterable<string>): RunSummary[] {
    return [...ids].map((id) => this.evidence.observer.runs.get(id)!);
  }
}
