import type { StepCatalog } from "../../plan/catalog.js";
import {
  type Artifact,
  type Job,
  type Notification,
  PLAN_FORMAT,
  type Plan,
  type Stage,
  StepTypes,
  type StepWork,
} from "../../plan/plan.js";
import { type SecretRef, secretPath } from "../../plan/scope.js";
import { Limits } from "../limits.js";
import { mockFor, planTooLarge } from "../lowering.js";
import type { Report, Span } from "../report.js";
import type { PipelineContext, Planned } from "../types.js";
import { advice, listOf, quote } from "../wording.js";
import { artifactOf, propertiesOf, stageCopy } from "./artifacts.js";
import { lowerRunKeys } from "./checks/run-keys.js";
import { StageProblems, silent } from "./checks/stage-problems.js";
import type { Survey } from "./checks/survey.js";
import { dependenciesIn } from "./dependencies.js";
import type { ArtifactModel, PipelineModel, StageModel, Task } from "./model.js";
import type { Files } from "./paths.js";
import { codeIdOf } from "./terraform/code-id.js";
import { type Prepared, prepare } from "./work.js";

/** A pipeline file that has been read without errors. */
export interface Checked {
  model: PipelineModel;
  survey: Survey;
  catalog: StepCatalog;
  files: Files;
  notifications: Notification[];
  watches: string[] | undefined;
}

/** The artifacts that a stage can use, by number. */
type Available = Map<number, { artifact: Artifact; isMocked: boolean }>;

type StepJob = Job & { work: StepWork };

class Lowering {
  readonly problems = new StageProblems();
  readonly budget = { used: 0 };
  /** The first use of each secret that has to exist. */
  readonly secrets = new Map<string, { ref: SecretRef; span: Span }>();

  constructor(
    private readonly checked: Checked,
    private readonly context: PipelineContext,
  ) {}

  async stages(chosen: StageModel[]): Promise<Stage[]> {
    const shared: Available = new Map();
    const builds: Job[] = [];
    for (const [number, artifact] of this.checked.model.artifacts.entries()) {
      if (!artifact.draft.per_stage) builds.push(await this.build(artifact, number, undefined, shared));
    }
    const stages: Stage[] = builds.length > 0 ? [{ name: null, onFailure: "halt", jobs: builds }] : [];
    const revisions = new Map<string, number | undefined>();
    const { dependencies } = this.checked.model;
    for (const slug of dependencies.keys()) revisions.set(slug, await this.context.revisionOf?.(slug));
    for (const stage of chosen) {
      const dependsOn = dependenciesIn(dependencies, stage.name).map((pipeline) => ({
        pipeline,
        revision: revisions.get(pipeline) ?? 1,
      }));
      const available = new Map(shared);
      const jobs = await this.deliveries(stage, available);
      stages.push({
        name: stage.name,
        onFailure: "halt",
        ...stage.settings,
        ...(dependsOn.length > 0 && { dependsOn }),
        jobs: [...jobs, ...(await this.steps(stage, jobs, available))],
      });
    }
    return stages;
  }

  private job(
    task: Task,
    stage: StageModel | undefined,
    available: Available,
    firstStep?: number,
    isSkipped = false,
  ): { job: StepJob; prepared: Prepared } {
    const { model } = this.checked;
    const { key, name, type } = task;
    if (!type) throw new Error(`${name} has no type`);
    const mock = isSkipped ? undefined : mockFor(this.context.mocks, key, name);
    const prepared = prepare(task, type, {
      model,
      stage,
      context: this.context,
      report: isSkipped ? silent : this.problems.reporter(stage?.name ?? null),
      artifact(number) {
        const artifact = available.get(number)?.artifact;
        return artifact && stage && propertiesOf(stageCopy(artifact, model.slug, stage));
      },
      firstStep,
      onSecret: (ref, span) => {
        if (!isSkipped && !mock && !this.secrets.has(secretPath(ref))) this.secrets.set(secretPath(ref), { ref, span });
      },
      budget: this.budget,
    });
    return {
      prepared,
      job: { key, name, after: [], work: prepared.work, placement: prepared.placement, ...(mock && { mock }) },
    };
  }

  private async build(
    model: ArtifactModel,
    number: number,
    stage: StageModel | undefined,
    available: Available,
  ): Promise<Job> {
    const { survey, files } = this.checked;
    const { job, prepared } = this.job(model, stage, available);
    const artifact = await artifactOf(
      { slug: this.checked.model.slug, model, stage, prepared, watched: survey.watched[number] },
      this.context,
      files,
    );
    available.set(number, { artifact, isMocked: job.mock !== undefined });
    job.work.produces = artifact;
    return job;
  }

  private mirror(number: number, stage: StageModel, available: Available): Job | undefined {
    const { model, catalog } = this.checked;
    const source = model.artifacts[number];
    const { artifact, isMocked } = available.get(number) ?? {};
    if (
      !this.context.mirror ||
      !source ||
      !artifact ||
      isMocked ||
      (artifact.kind === "image" && source.draft.per_stage)
    )
      return undefined;
    const type = artifact.kind === "image" ? StepTypes.mirrorImage : StepTypes.mirrorBundle;
    const spec = catalog.builtIn.find((one) => one.type === type);
    if (!spec) throw new Error(`The catalog lacks ${type}`);
    const [key, name] = [`mirror-${artifact.id}`, `Mirror ${source.name}`];
    const mock = mockFor(this.context.mocks, key, name);
    const { timeoutMinutes, needsAws, compute } = spec;
    return {
      key,
      name,
      after: [],
      work: {
        kind: "step",
        type,
        params: {},
        timeoutMinutes,
        needsAws,
        consumes: [artifact],
        mirrorsTo: stageCopy(artifact, model.slug, stage),
      },
      placement: { compute, size: "small", architecture: "linux/amd64", toolchains: [], tags: [] },
      ...(mock && { mock }),
    };
  }

  /** The jobs that bring the artifacts into a stage. */
  private async deliveries(stage: StageModel, available: Available): Promise<Job[]> {
    const jobs: Job[] = [];
    const lastJob = new Map<number, number>();
    const add = (artifact: number, job: Job | undefined, reads: number[]) => {
      if (!job) return;
      jobs.push({ ...job, after: reads.flatMap((read) => lastJob.get(read) ?? []) });
      lastJob.set(artifact, jobs.length - 1);
    };
    for (const number of available.keys()) add(number, this.mirror(number, stage, available), []);
    for (const { artifact: number, reads } of this.checked.survey.builds.get(stage) ?? []) {
      const artifact = this.checked.model.artifacts[number];
      add(number, artifact && (await this.build(artifact, number, stage, available)), reads);
      add(number, this.mirror(number, stage, available), [number]);
    }
    return jobs;
  }

  private async steps(stage: StageModel, deliveries: Job[], available: Available): Promise<Job[]> {
    const { model, files } = this.checked;
    const awaited = new Set(deliveries.flatMap(({ after }) => after));
    const lastDeliveries = [...deliveries.keys()].filter((number) => !awaited.has(number));
    const jobs: Job[] = [];
    for (const [number, step] of model.steps.entries()) {
      const isSkipped = stage.skipped.has(number);
      const { job, prepared } = this.job(step, stage, available, deliveries.length, isSkipped);
      job.after = step.after.length > 0 ? step.after.map((earlier) => deliveries.length + earlier) : lastDeliveries;
      if (prepared.bundles.length > 0)
        job.work.consumes = prepared.bundles.flatMap((bundle) => available.get(bundle)?.artifact ?? []);
      if (isSkipped) job.skip = `The stage ${stage.name} skips it`;
      if (job.work.type === StepTypes.terraform)
        job.work.codeId = await codeIdOf({ model, stage, step, prepared }, this.context, files);
      jobs.push({ ...job, ...lowerRunKeys(step.draft) });
    }
    return jobs;
  }
}

async function checkSecrets(
  uses: { ref: SecretRef; span: Span }[],
  inOneStage: boolean,
  context: PipelineContext,
  report: Report,
): Promise<void> {
  const exists = await Promise.all(uses.map(({ ref }) => context.secretExists(ref, inOneStage)));
  const missing = new Map<string, { name: string; span: Span; stages: string[] }>();
  for (const { ref, span } of uses.filter((_use, index) => !exists[index])) {
    const identity = `${ref.scope.kind} ${ref.name}`;
    const entry = missing.get(identity) ?? { name: ref.name, span, stages: [] };
    if (ref.scope.kind === "stage") entry.stages.push(ref.scope.stage);
    missing.set(identity, entry);
  }
  for (const { name, span, stages } of missing.values()) {
    const where =
      stages.length === 0 ? "for the organization" : `for the stage${stages.length > 1 ? "s" : ""} ${listOf(stages)}`;
    const flag = stages.map((stage) => `--secret ${stage}/${name}`).join(" ") || `--secret ${name}`;
    report[context.preview ? "warning" : "error"](
      span,
      "missing-secret",
      `Missing secret/variable: ${name}. No such secret is set ${where}, or it is limited to others. A local run takes it as ${flag}.`,
    );
  }
}

export async function lowerPipeline(checked: Checked, context: PipelineContext, report: Report): Promise<Planned> {
  const { model, notifications } = checked;
  const { onlyStage } = context;
  const chosen = model.stages.filter(({ name }) => onlyStage === undefined || name === onlyStage);
  if (onlyStage !== undefined && chosen.length === 0) {
    report.error(
      undefined,
      "unknown-stage",
      `The pipeline has no stage ${quote(onlyStage)}. ${advice(
        onlyStage,
        model.stages.map(({ name }) => name),
        "stages",
      )}`,
    );
    return { diagnostics: report.diagnostics() };
  }
  const lowering = new Lowering(checked, context);
  const stages = await lowering.stages(chosen);
  // Report only errors: the warnings were reported when the file was read.
  lowering.problems.flush({ ...silent, error: report.error.bind(report) }, chosen.length);
  if (lowering.budget.used > Limits.plannedText) planTooLarge(report);
  await checkSecrets([...lowering.secrets.values()], chosen.length === 1, context, report);
  const plan: Plan = { format: PLAN_FORMAT, kind: "pipeline", name: model.slug, stages };
  if (notifications.length > 0) plan.notifications = notifications;
  if (checked.watches) plan.watches = checked.watches;
  return { ...(!report.hasErrors && { plan }), diagnostics: report.diagnostics() };
}
