import type { RunSummary } from "../../../lib/control/model/views.js";
import { pipelineTable } from "../../../lib/control/repositories/pipeline-record.js";
import { viewPipeline } from "../../../lib/control/views/pipelines.js";
import { type Evidence, label, progressIn, RACE_MS, timeOf } from "./evidence.js";
import { STAGE_COMPONENTS, stagesIn } from "./scenario.js";
import { StageClaims } from "./stage-claims.js";
import { isRollback, type SeenStage, StageHistory } from "./stage-history.js";
import { StageRollbacks } from "./stage-rollbacks.js";

interface Stage {
  name: string;
  history: StageHistory;
  claims: StageClaims;
  rollbacks: StageRollbacks;
  view?: SeenStage;
}

/** Holds the pipeline's overview against the world, and its rollbacks and blocks against their causes. */
export class PipelineTruth {
  readonly #stages: Stage[] = [];
  readonly #begun = new Set<string>();

  constructor(private readonly evidence: Evidence) {
    for (const name of stagesIn(evidence.monorepo)) {
      const history = new StageHistory(evidence, name);
      const claims = new StageClaims(evidence, history, this.#stages[0]?.history);
      this.#stages.push({ name, history, claims, rollbacks: new StageRollbacks(evidence, history) });
    }
    evidence.observer.watch(
      async (control) => {
        const pipeline = (await pipelineTable(control).all()).find(({ name }) => name === "api");
        return pipeline && ((await viewPipeline(control, pipeline)).stages as SeenStage[]);
      },
      (views) => this.#check(views),
    );
  }

  rollbacksOf(stage: string): StageRollbacks {
    return this.#stages.find(({ name }) => name === stage)!.rollbacks;
  }

  #check(views: SeenStage[]): void {
    const launched = this.#stages.map(({ history }) => history.update());
    for (const [index, stage] of this.#stages.entries()) {
      stage.view = views.find(({ name }) => name === stage.name);
      if (stage.view === undefined) continue;
      stage.claims.check(stage.view);
      stage.rollbacks.check(stage.view, launched[index]!);
    }
    for (const [index, { name, history }] of this.#stages.entries()) {
      const run = this.evidence.observer.runs.get(this.evidence.observer.served.in(name).at(-1)?.run ?? "");
      if (!run || !history.rollbacks.includes(run) || this.#begun.has(run.id)) continue;
      this.#begun.add(run.id);
      for (const held of index === 0 ? this.#stages : [this.#stages[index]!]) {
        const blocked = held.rollbacks.wasBlocked(timeOf(run.createdAt));
        this.evidence.demand(blocked, "A rollback began without its block", `${label(run)}, on ${held.name}`);
      }
    }
  }

  /** Once every run has ended. */
  async checkSettled(): Promise<void> {
    const harmless = new Map<Stage, Set<string>>();
    for (const stage of this.#stages) {
      if (stage.view) stage.claims.checkSettled(stage.view);
      stage.rollbacks.checkSettled();
      harmless.set(stage, new Set());
      for (const run of stage.history.entrants)
        if (await this.#checkLeftStage(stage, run)) harmless.get(stage)!.add(run.id);
    }

    for (const stage of this.#stages) {
      const { name, history, rollbacks } = stage;
      for (const run of history.rollbacks.filter(({ cause }) => cause.actor.kind === "system")) {
        const culprit = this.#onlyCause([stage], timeOf(run.createdAt), harmless);
        this.evidence.demand(!culprit, "A run that changed nothing caused a rollback", `${culprit} in ${name}`);
      }
      for (const time of rollbacks.blockedAt) {
        const culprit = this.#onlyCause([...new Set([this.#stages[0]!, stage])], time, harmless);
        this.evidence.demand(!culprit, "A run that changed nothing caused a block", `${culprit} on ${name}`);
      }
    }
  }

  /** Says whether the run ended in the stage before it can have come to any changing job. */
  async #checkLeftStage({ name, history, claims }: Stage, run: RunSummary): Promise<boolean> {
    const { evidence } = this;
    const { status, startedAt } = progressIn(run, name)!;
    if (status === "succeeded") return false;
    const { jobs } = await evidence.team.run(run.id);
    const statusOf = (key: string) => jobs.find((job) => job.stage === name && job.key === key)!.status;
    const about = `${label(run)} in ${name}`;
    if (isRollback(run)) {
      const heldBack = status === "failed" && statusOf("Migrate") === "failed" && statusOf("Deploy") === "skipped";
      evidence.demand(!heldBack, "A failed migration held a rollback back", about);
      return false;
    }

    const changed = evidence.observer.served.by(run.id, name).length > 0;
    const ending = (await evidence.team.audit({ run: run.id, stage: name })).find(
      ({ type }) => type === "stage_cancelled",
    );
    const reason = evidence.monorepo ? ending?.reason : run.error;
    const byAlarm = status === "cancelled" && /\balarms?\b/i.test(reason ?? "");
    const hadGoodOne = history.successes.some((other) => progressIn(other, name)!.endedAt! < startedAt!);
    if (changed && hadGoodOne && (byAlarm || (status === "failed" && name === "staging")) && !evidence.processesDie) {
      const undone = history.rollbacks.some((other) => timeOf(other.endedAt) >= timeOf(startedAt));
      evidence.demand(undone, "Was never rolled back", about);
    }

    const stoppedShort = ["infra", "Sign off"].some((key) => ["failed", "cancelled"].includes(statusOf(key)));
    // A rerun answers for the changes that it keeps.
    const keptAChange = jobs.some((job) => job.stage === name && job.reused && STAGE_COMPONENTS.includes(job.key));
    const harmless = stoppedShort && !changed && !keptAChange && !evidence.askedToApply.has(`${run.id} ${name}`);
    evidence.demand(!harmless || !claims.blamed.has(run.id), "A run that changed nothing left a mark", about);
    return harmless;
  }

  /** Names a harmless run, if nothing else in these stages can have called for a rollback at that time. */
  #onlyCause(stages: Stage[], time: number, harmless: Map<Stage, Set<string>>): string | undefined {
    // On a laptop, what a dead process owed is done whenever someone resumes it.
    const since = this.evidence.diedBetween(0, time) ? 0 : time - 2 * RACE_MS;
    let culprit: RunSummary | undefined;
    for (const stage of stages) {
      const { requests } = stage.rollbacks;
      if (requests.some(({ at, answeredAt = time, lost }) => at <= time && answeredAt >= (lost ? since : time)))
        return undefined;
      for (const run of stage.history.entrants) {
        const { status, startedAt, endedAt } = progressIn(run, stage.name)!;
        if (status === "succeeded" || timeOf(startedAt) > time || timeOf(endedAt) < since) continue;
        if (!harmless.get(stage)!.has(run.id)) return undefined;
        culprit = run;
      }
    }
    return culprit && label(culprit);
  }
}
