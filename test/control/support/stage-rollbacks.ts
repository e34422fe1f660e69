import { MINUTE } from "../../../lib/base/time.js";
import type { RunSummary } from "../../../lib/control/model/views.js";
import { type Evidence, label, progressIn, RACE_MS, timeOf } from "./evidence.js";
import { wasRefused } from "./people.js";
import { isRollback, type SeenStage, type StageHistory } from "./stage-history.js";

/** A person's request for a rollback. */
interface Request {
  revision?: number;
  at: number;
  answeredAt?: number;
  /** It ended in an error, and may yet have taken effect. */
  lost?: boolean;
  /** Wherever it could rightly have gone at some moment since it was made. */
  targets: Set<number>;
}

/** Where one stage's rollbacks go, and who may enter it before and after them. */
export class StageRollbacks {
  readonly requests: Request[] = [];
  /** When a rollback's block appeared, each time. */
  readonly blockedAt: number[] = [];
  #open: Request[] = [];
  #view: SeenStage | undefined;
  #unblockedAt = 0;
  /** The rollbacks that are known to have reserved the stage. */
  readonly #acknowledged = new Set<string>();
  /** Those that can only have come from a request with no revision. */
  readonly #byDefault = new Set<string>();
  readonly #admitted = new Set<string>();

  constructor(
    private readonly evidence: Evidence,
    private readonly history: StageHistory,
  ) {}

  /** Wraps a person's request, so that it is judged by how things stood while it was under way. */
  async asked(revision: number | undefined, ask: () => Promise<{ id: string }>) {
    const { observer, host } = this.evidence;
    const request: Request = { revision, at: host.clock.now(), targets: new Set() };
    void observer.inTurn(() => {
      this.requests.push(request);
      this.#open.push(request);
      this.#widen();
    });
    const answered = (lost: boolean, run?: string) =>
      void observer.inTurn(() => {
        Object.assign(request, { answeredAt: observer.time, lost });
        if (!lost) this.#open = this.#open.filter((other) => other !== request);
        if (run) this.#acknowledged.add(run);
      });
    await ask().then(
      ({ id }) => answered(false, id),
      (error) => {
        answered(!wasRefused(error));
        throw error;
      },
    );
  }

  /** Whether the stage is blocked, or was a short while before this time. */
  wasBlocked(time: number): boolean {
    return this.#hasBlock(this.#view) || this.#unblockedAt >= time - 15 * MINUTE;
  }

  check(view: SeenStage, launched: RunSummary[]): void {
    const before = this.#view;
    const { time, runs } = this.evidence.observer;
    this.#view = view;
    if (this.#hasBlock(view) && !this.#hasBlock(before)) this.blockedAt.push(time);
    if (!this.#hasBlock(view) && this.#hasBlock(before)) this.#unblockedAt = time;
    for (const run of launched) this.#checkTarget(run);
    this.#widen();

    const run = runs.get(view.inFlight?.run ?? "");
    // A resumed run comes back to a stage that it had entered.
    if (run === undefined || this.#admitted.has(run.id)) return;
    this.#admitted.add(run.id);
    const resumed = this.evidence.diedBetween(timeOf(run.createdAt), time) && progressIn(run, view.name)?.startedAt;
    if (!isRollback(run) && !resumed) this.#checkEntry(run, view);
  }

  /** Once every run has ended. */
  checkSettled(): void {
    const { evidence, history } = this;
    const { stage, successes } = history;
    const done = successes.filter(isRollback);
    for (const run of done.filter(({ id }) => this.#byDefault.has(id))) {
      const first = done[done.indexOf(run) - 1];
      const deployedAt = first && evidence.observer.served.by(first.id, stage).at(-1)?.at;
      const twice = deployedAt !== undefined && timeOf(run.createdAt) < deployedAt;
      evidence.demand(!twice, "A second rollback did not follow the first", `${label(run)} in ${stage}`);
    }
  }

  #hasBlock(view: SeenStage | undefined): boolean {
    return view?.blockers.some(({ kind }) => kind === "rollback") ?? false;
  }

  #widen(): void {
    if (this.#open.length === 0) return;
    const { history } = this;
    const view = this.#view;
    const targets = history.targets(Boolean(view?.partial));
    // A run's end and the stage's record are two writes. Between them, the stage may read as before or as after.
    const ending = history.entrants.find(({ id }) => id === view?.inFlight?.run);
    if (view?.live && view.live.run !== history.live?.id) {
      const revisions = [history.live?.revision ?? 0, view.live.revision];
      targets.push(...revisions, ...view.history.map(({ revision }) => revision));
    } else if (ending && history.isOver(ending) && isRollback(ending)) targets.push(ending.revision!);
    for (const request of this.#open)
      for (const target of request.revision === undefined ? targets : [request.revision]) request.targets.add(target);
  }

  #checkTarget(run: RunSummary): void {
    const { evidence, history } = this;
    const automatic = run.cause.actor.kind === "system";
    const targets = new Set(this.#open.flatMap((request) => [...request.targets]));
    if (automatic) {
      targets.add(history.live?.revision ?? 0);
      this.#acknowledged.add(run.id);
    } else if (this.#open.every(({ revision }) => revision === undefined)) this.#byDefault.add(run.id);

    const about = `${label(run)} in ${history.stage}, ${this.#circumstance(run)}; the target is ${[...targets].join(" or ") || "none"}`;
    evidence.demand(targets.has(run.revision!), "A rollback went to the wrong revision", about);
    const stale = evidence.observer.time - RACE_MS;
    if (!automatic) this.#open = this.#open.filter(({ answeredAt = stale }) => answeredAt >= stale);
  }

  #circumstance(run: RunSummary): string {
    const { history } = this;
    const last = history.entrants.at(-1);
    if (history.rollbacks.some((other) => other !== run && !history.isOver(other)))
      return "while another was under way";
    if (last === undefined || last === history.live) return "with the stage at rest";
    if (isRollback(last)) return "after one that did not succeed";
    const changed = this.evidence.observer.served.by(last.id, history.stage).length > 0;
    return `after revision ${last.revision} had changed ${changed ? "the stage" : "nothing"}`;
  }

  #checkEntry(run: RunSummary, view: SeenStage): void {
    const { evidence, history } = this;
    const { time } = evidence.observer;
    const about = `${label(run)} in ${view.name}`;
    const bypasses = evidence.deeds.bypasses.filter((bypass) => bypass.run === run.id);
    const letThroughAt = bypasses.map(({ answeredAt = time }) => answeredAt);
    if (run.cause.kind === "roll-forward") letThroughAt.push(timeOf(run.createdAt));

    const passed = history.rollbacks.find(
      (other) =>
        this.#acknowledged.has(other.id) &&
        !history.isOver(other) &&
        !other.cancelling &&
        !evidence.diedBetween(timeOf(other.createdAt), time),
    );
    const how = bypasses.length > 0 ? "bypassed " : "";
    evidence.demand(!passed, "Went ahead of a rollback", `${how}${about}, before ${passed && label(passed)}`);

    const standing = view.blockers.some(({ kind }) => kind === "stopped" || kind === "rollback");
    if (letThroughAt.length === 0) evidence.demand(!standing, "Entered past a block", about);
    else if (this.#hasBlock(view)) {
      const inTime = Math.max(...letThroughAt) + evidence.slack >= this.blockedAt.at(-1)!;
      evidence.demand(inTime, "Passed a block that was raised after it was let through", `${how}${about}`);
    }
  }
}
