import { type Evidence, label, progressIn } from "./evidence.js";
import { STAGE_COMPONENTS } from "./scenario.js";
import { isRollback, type SeenStage, type StageHistory } from "./stage-history.js";

const ROLLED_BACK = /(?:(staging|production|overseas) )?was rolled back(?: to (?:revision |#)(\d+))?/;

/** What Slipway says of one stage, held against the world at every moment. */
export class StageClaims {
  /** The runs that it has shown as a success here. A run's own record may say so a moment later. */
  readonly #praised = new Set<string>();
  /** The runs that it has shown as having changed the stage. */
  readonly blamed = new Set<string>();

  constructor(
    private readonly evidence: Evidence,
    private readonly history: StageHistory,
    /** The stage before this one, whose rollbacks block this one too. */
    private readonly previous?: StageHistory,
  ) {}

  check(view: SeenStage): void {
    this.#checkLive(view);
    if (view.partial) this.#checkPartial(view.partial);
    else if (view.partial === null || view.inFlight === null) this.#checkWhole(view);
    this.#checkRolledBack(view);
  }

  /** Once every run has ended. */
  checkSettled({ name, live, inFlight, queued, rollback }: SeenStage): void {
    const { evidence, history } = this;
    evidence.demand(!inFlight && queued.length === 0, "A lock is left", name);
    const about = `${name} shows ${live?.revision}, and the last to succeed was ${history.live?.revision}`;
    evidence.demand(live?.revision === history.live?.revision, "The last success is not live", about);
    evidence.demand(!["queued", "running"].includes(rollback?.status ?? ""), "A rollback never ends", name);
    for (const id of this.#praised) {
      const run = evidence.observer.runs.get(id)!;
      const { status } = progressIn(run, name)!;
      evidence.demand(status === "succeeded", "Shown as a success that was none", `${label(run)} in ${name}`);
    }
    const last = history.entrants.at(-1);
    if (!isRollback(last) || last !== history.live) return;
    const difference = evidence.observer.served.differs(name, ["Deploy"], last!.revision!);
    evidence.demand(!difference, "A rollback's target is not served", `${label(last!)} in ${name}: ${difference}`);
  }

  #checkLive({ name, live }: SeenStage): void {
    if (live === null || this.#praised.has(live.run)) return;
    this.#praised.add(live.run);
    const difference = this.evidence.observer.served.differs(name, ["Deploy"], live.revision);
    const about = `revision ${live.revision} (${live.run}) in ${name}, where ${difference}`;
    this.evidence.demand(!difference, "Went live without being served", about);
  }

  #checkWhole({ name, live }: SeenStage): void {
    const { served, runs } = this.evidence.observer;
    // A rollback leaves Terraform alone, and goes on past a migration that fails.
    const components = live && isRollback(runs.get(live.run)) ? ["Deploy"] : STAGE_COMPONENTS;
    const [later] = this.history.changesAfter(live?.run);
    const difference =
      (live && served.differs(name, components, live.revision)) ||
      (later && `${later.job} has run since (${later.run})`);
    const about = `${name} with revision ${live?.revision ?? "none"} live, where ${difference}`;
    this.evidence.demand(!difference, "A stage is shown as whole and is not", about);
  }

  #checkPartial({ run, revision, jobs }: NonNullable<SeenStage["partial"]>): void {
    const { evidence, history } = this;
    const { stage } = history;
    this.blamed.add(run);
    const changes = history.changesAfter(history.live?.id);
    const unnamed = changes.find((change) => change.run === run && !jobs.includes(change.job));
    const rule = "A partial stage hides a change";
    evidence.demand(!unnamed, rule, `${stage} does not name ${unnamed?.job} of ${run}`);
    const [later] = history.changesAfter(run);
    const known = history.entrants.find(({ id }) => id === run);
    evidence.demand(!known || !later, rule, `${stage} names ${run}, and ${later?.run} has changed it since`);
    evidence.demand(!known || known.revision === revision, rule, `${stage} gives ${run} the revision ${revision}`);
  }

  #checkRolledBack({ name, blockers, notes = [], rollback }: SeenStage): void {
    const { evidence, history, previous } = this;
    const { served, runs } = evidence.observer;
    const completed = (run: string, stage: string) =>
      served.finished(run, stage, "Deploy") &&
      evidence.host.calls.some((call) => call.run === run && call.jobKey === "Check" && call.endedAt !== undefined);
    const rule = "Said to be rolled back and was not";
    if (rollback?.status === "succeeded") {
      this.#praised.add(rollback.run);
      evidence.demand(completed(rollback.run, name), rule, `${name}, by ${rollback.run}`);
    }

    for (const text of [...blockers.map(({ reason }) => reason), ...notes.map((note) => note.text)]) {
      const [said, stage, revision] = ROLLED_BACK.exec(text) ?? [];
      if (said === undefined) continue;
      const meant = [history, previous].filter((one) => one && one.stage === (stage ?? one.stage));
      const done = meant.some((one) =>
        one!.rollbacks.some((run) => {
          const lost = one!.isOver(run) && progressIn(run, one!.stage)!.status !== "succeeded";
          return run.revision === Number(revision ?? run.revision) && completed(run.id, one!.stage) && !lost;
        }),
      );
      evidence.demand(done, rule, `${name} says "${said}"`);
      // A block tells why it stands, which stays true. A note tells how the stage is.
      if (blockers.some(({ reason }) => text.includes(reason)) || (stage ?? name) !== name) continue;
      const deploy = served.component(name, "Deploy");
      const replaced = deploy?.finishedAt !== undefined && !isRollback(runs.get(deploy.run));
      const about = `${name} says "${said}" and serves ${deploy?.version} (${deploy?.run})`;
      evidence.demand(!replaced || (stage === undefined && previous), "Still said to be rolled back", about);
    }
  }
}
