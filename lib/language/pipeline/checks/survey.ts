import { cycleText, sortGraph } from "../../../plan/graph.js";
import { StepTypes } from "../../../plan/plan.js";
import { evaluate, type Value } from "../../../plan/value.js";
import { Limits } from "../../limits.js";
import { planTooLarge } from "../../lowering.js";
import type { Report, Reporter } from "../../report.js";
import type { Footprint, ImportSource } from "../../types.js";
import { quote } from "../../wording.js";
import { nodeOf } from "../../yaml/conform.js";
import { dependenciesIn } from "../dependencies.js";
import type { ArtifactModel, PipelineModel, StageModel, Task } from "../model.js";
import type { Setting } from "../params/resolve.js";
import type { Files } from "../paths.js";
import { checkModule } from "../terraform/check-module.js";
import { type NamedPath, pathsNamedBy, readWatchList } from "../watch.js";
import { type Prepared, prepare } from "../work.js";
import { StageProblems } from "./stage-problems.js";

/** The result of checking every stage without a trigger. */
export interface Survey {
  footprint: Footprint;
  /** For each artifact, its `rebuild_when_changed` as `SourceTree` paths. */
  watched: (string[] | undefined)[];
  /** The paths that the params of its jobs name, in any stage. */
  named: NamedPath[];
  /** For each stage, its `per_stage` artifacts in an order to build them, each with the artifacts that it reads. */
  builds: Map<StageModel, { artifact: number; reads: number[] }[]>;
}

function pattern(value: Value | undefined): string | undefined {
  return value && String(evaluate(value, () => "*"));
}

/** `bootstrap` makes a role in the source's account, so the account must be known without a trigger. */
function importSource({ params }: ArtifactModel, { work }: Prepared, report: Reporter): ImportSource[] {
  const [image, bundle] = [pattern(work.params.source_image_url), pattern(work.params.source_s3_url)];
  const node = params.get(image === undefined ? "source_account" : "source_image_url");
  if (node?.kind === "scalar" && /^[^.]*\$\{\{/.test(node.text)) {
    report.error(
      node,
      "misplaced-expression",
      "The source's account must be literal, because `slipway bootstrap` creates a role in it.",
    );
  } else if (image !== undefined && !/^\d{12}\.dkr\.ecr\./.test(image)) {
    report.warning(
      node,
      "invalid-param",
      `${quote(image)} does not start as an ECR address does: an account id of 12 digits, then ".dkr.ecr.".`,
    );
  }
  const [, imageAccount, imageRegion] = /^(\d+)\.dkr\.ecr\.([^.]+)\./.exec(image ?? "") ?? [];
  const url = image ?? bundle;
  const accountId = imageAccount ?? pattern(work.params.source_account);
  const region = imageRegion ?? pattern(work.params.source_region);
  return url === undefined
    ? []
    : [
        {
          kind: image === undefined ? "bundle" : "image",
          url,
          ...(accountId && { accountId }),
          ...(region && { region }),
        },
      ];
}

class Surveyor {
  readonly problems = new StageProblems();
  readonly imports = new Map<string, ImportSource>();
  readonly named = new Map<string, NamedPath>();
  readonly budget = { used: 0 };

  constructor(
    private readonly model: PipelineModel,
    private readonly files: Files,
  ) {}

  async visit(task: Task, stage: StageModel | undefined, reads = new Set<number>()): Promise<Prepared | undefined> {
    if (!task.type || this.budget.used > Limits.plannedText) return undefined;
    const report = this.problems.reporter(stage?.name ?? null);
    const setting: Setting = {
      model: this.model,
      stage,
      context: undefined,
      report,
      artifact: (number) => void reads.add(number),
      firstStep: task.type.role === "step" ? 0 : undefined,
      onSecret() {},
      budget: this.budget,
    };
    const prepared = prepare(task, task.type, setting);
    for (const { param, path, kind, span } of prepared.paths) {
      const problem = await this.files.problemWith(path, kind);
      if (problem) report.warning(span, "missing-path", `The ${param} ${quote(`/${path}`)} ${problem}`);
    }
    for (const named of pathsNamedBy(task, prepared)) this.named.set(`${named.isTerraformRoot} ${named.path}`, named);
    for (const source of task.type.role === "step" ? [] : importSource(task as ArtifactModel, prepared, report)) {
      this.imports.set(JSON.stringify(source), source);
    }
    return prepared;
  }

  async builds(stage: StageModel): Promise<{ artifact: number; reads: number[] }[]> {
    const { artifacts } = this.model;
    const edges: number[][] = [];
    for (const artifact of artifacts) {
      const reads = new Set<number>();
      if (artifact.draft.per_stage) await this.visit(artifact, stage, reads);
      edges.push([...reads]);
    }
    const { order, cycles } = sortGraph(edges);
    for (const members of cycles.map((cycle) => cycle.flatMap((number) => artifacts[number] ?? []))) {
      const message = `An artifact's address depends on its params, so these form a cycle: ${cycleText(members.map(({ name }) => name))}.`;
      this.problems.reporter(stage.name).error(members[0]?.span, "cycle", message);
    }
    return order
      .filter((number) => artifacts[number]?.draft.per_stage)
      .map((artifact) => ({ artifact, reads: edges[artifact] ?? [] }));
  }

  async footprint(stage: StageModel): Promise<Footprint["stages"][number]> {
    const { steps } = this.model;
    const stateKeys: string[] = [];
    for (const [number, step] of steps.entries()) {
      const prepared = stage.skipped.has(number) ? undefined : await this.visit(step, stage);
      if (prepared?.work.type !== StepTypes.terraform) continue;
      await checkModule({ model: this.model, stage, step, prepared }, this.files, this.problems.reporter(stage.name));
      const key = prepared.work.params.state_key;
      if (key) stateKeys.push(pattern(key) ?? "");
    }
    const { target, alarm } = stage.settings;
    const stepTypes = [...new Set(steps.flatMap(({ type }) => type?.type ?? []))];
    const dependsOn = dependenciesIn(this.model.dependencies, stage.name);
    return {
      name: stage.name,
      target,
      ...(dependsOn.length > 0 && { dependsOn }),
      ...(alarm && { alarm }),
      stepTypes,
      stateKeys,
    };
  }
}

async function checkKeyFiles({ cache, draft }: Task, files: Files, report: Report): Promise<void> {
  for (const path of cache?.keyFiles ?? []) {
    if (path === "." || path.startsWith("!") || (await files.matches(path)).length > 0) continue;
    const message = `The key file ${quote(`/${path}`)} matches nothing in the repository.${await files.suggestion(path)}`;
    report.warning(nodeOf(draft.cache ?? draft, "key_files"), "missing-path", message);
  }
}

/** Fills in every job of every stage as far as is possible without a trigger, and reports what does not fit. */
export async function survey(model: PipelineModel, files: Files, report: Report): Promise<Survey> {
  const surveyor = new Surveyor(model, files);
  const watched = await Promise.all(
    model.artifacts.map(({ draft }) => readWatchList(draft.rebuild_when_changed, "rebuild", files, report)),
  );
  for (const task of [...model.artifacts, ...model.steps]) await checkKeyFiles(task, files, report);
  for (const artifact of model.artifacts) if (!artifact.draft.per_stage) await surveyor.visit(artifact, undefined);
  const builds: Survey["builds"] = new Map();
  const stages: Footprint["stages"] = [];
  for (const stage of model.stages) {
    builds.set(stage, await surveyor.builds(stage));
    stages.push(await surveyor.footprint(stage));
  }
  surveyor.problems.flush(report, model.stages.length);
  if (surveyor.budget.used > Limits.plannedText) planTooLarge(report);
  const artifacts = model.artifacts.map(({ key, type, draft }) => ({
    id: key,
    type: type?.type ?? "",
    kind: type?.role === "image" ? ("image" as const) : ("bundle" as const),
    perStage: draft.per_stage ?? false,
  }));
  return {
    watched,
    named: [...surveyor.named.values()],
    builds,
    footprint: { stages, artifacts, imports: [...surveyor.imports.values()] },
  };
}
