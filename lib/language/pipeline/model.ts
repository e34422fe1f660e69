import type { StepCatalog } from "../../plan/catalog.js";
import type { Cache, Stage } from "../../plan/plan.js";
import { normaliseName } from "../../plan/resources.js";
import { readCache } from "../cache.js";
import { Limits } from "../limits.js";
import type { Report, Reporter, Span } from "../report.js";
import { advice, count, quote } from "../wording.js";
import { keyOf, nodeOf } from "../yaml/conform.js";
import { warnOfCutCommand } from "../yaml/loose-lines.js";
import type { Node } from "../yaml/tree.js";
import type { Dependencies } from "./dependencies.js";
import { asRead, Names } from "./names.js";
import { Expressions } from "./params/expressions.js";
import { type GivenParams, readParams } from "./params/given-params.js";
import { findType, type WorkType } from "./params/work-types.js";
import type { ArtifactDraft, BodyDraft, StageDraft, StepDraft } from "./schema.js";
import { timeWindow, warnOfAbbreviation } from "./window.js";

/** A step or an artifact. */
export interface Task<Draft = StepDraft | ArtifactDraft> {
  key: string;
  name: string;
  /** Where its name is written. */
  span: Span;
  draft: Draft;
  /** Undefined where the type is unknown, which has been reported. */
  type: WorkType | undefined;
  params: GivenParams;
  cache?: Cache;
}

export interface StepModel extends Task<StepDraft> {
  after: number[];
  hasUnknownEdge: boolean;
}

export type ArtifactModel = Task<ArtifactDraft>;

export interface StageModel {
  name: string;
  draft: StageDraft;
  vars: Node | undefined;
  skipped: Set<number>;
  settings: Required<Pick<Stage, "target">> & Pick<Stage, "window" | "wave" | "alarm" | "rollbackOnFailure">;
}

/** A pipeline with its names, types and expressions understood. Nothing in it depends on a trigger. */
export interface PipelineModel {
  slug: string;
  stages: StageModel[];
  steps: StepModel[];
  artifacts: ArtifactModel[];
  artifactNames: Names;
  dependencies: Dependencies;
  expressions: Expressions;
}

/** The field's text, unless it holds an expression. */
export function literalField<Key extends string>(
  draft: { [K in Key]?: string },
  key: Key,
  report: Reporter,
): string | undefined {
  const value = draft[key];
  return value?.includes("${{") ? refuseExpression(draft, key, report) : value;
}

function refuseExpression(draft: object, key: string, report: Reporter): undefined {
  report.error(
    nodeOf(draft, key),
    "misplaced-expression",
    `"${key}" cannot hold an expression. Expressions work in "params", "envs" and "vars".`,
  );
  return undefined;
}

function readTask<Draft extends StepDraft | ArtifactDraft>(
  task: Omit<Task<Draft>, "type" | "params">,
  use: "step" | "artifact",
  catalog: StepCatalog,
  report: Report,
): Task<Draft> {
  const written = literalField(task.draft, "type", report);
  const type = written === undefined ? undefined : findType(written, nodeOf(task.draft, "type"), use, catalog, report);
  const params = readParams(task, type, report);
  for (const script of type?.scripts?.flatMap((name) => params.get(name) ?? []) ?? []) {
    for (const line of script.kind === "list" ? script.items : [script]) warnOfCutCommand(line, report);
  }
  return { ...task, type, params, cache: cacheOf(task.draft, type, report) };
}

function cacheOf(draft: StepDraft | ArtifactDraft, type: WorkType | undefined, report: Reporter): Cache | undefined {
  if (!draft.cache || !type || type.scripts) return readCache(draft.cache, report);
  const reason = type.role === "image" ? "an image build caches its layers by itself" : `${type.type} runs no script`;
  report.warning(keyOf(draft, "cache"), "no-effect", `"cache" is ignored here: ${reason}.`);
  return undefined;
}

/** Reserves a name, or reports that it is taken. */
function claim(taken: Map<string, Span>, name: string, span: Span, report: Report, message: string): void {
  const first = taken.get(asRead(name));
  if (first) report.error(span, "duplicate-name", `${message} on line ${report.lineOf(first.start)}.`);
  else taken.set(asRead(name), span);
}

function lookUpSteps(list: string[], field: string, names: Names, report: Report): { step: number; span: Span }[] {
  return list.flatMap((name, index) => {
    const [step, span] = [names.get(name), nodeOf(list, index)];
    if (step === undefined && !report.isFull)
      report.error(
        span,
        "unknown-step",
        `Unknown step ${quote(name)} in "${field}". ${advice(name, names.keys(), "steps")}`,
      );
    return step === undefined ? [] : [{ step, span }];
  });
}

function readSteps(drafts: StepDraft[], catalog: StepCatalog, report: Report): { steps: StepModel[]; names: Names } {
  const taken = new Map<string, Span>();
  const tasks = drafts.map((draft, number) => {
    for (const field of draft.id === draft.name ? (["name"] as const) : (["name", "id"] as const)) {
      const word = literalField(draft, field, report);
      if (word)
        claim(
          taken,
          word,
          nodeOf(draft, field),
          report,
          `Duplicate step ${field} ${quote(word)}: it is already a step's name or id`,
        );
    }
    const name = draft.name ?? draft.id ?? `step ${number + 1}`;
    return readTask({ key: draft.id ?? name, name, span: nodeOf(draft, "name"), draft }, "step", catalog, report);
  });
  const names = new Names(tasks);
  const steps = tasks.map((task, number) => {
    if (!task.draft.goes_after) return { ...task, after: number > 0 ? [number - 1] : [], hasUnknownEdge: false };
    const after = lookUpSteps(task.draft.goes_after, "goes_after", names, report);
    for (const { step, span } of after) {
      if (step === number)
        report.error(span, "cycle", `The step ${quote(task.name)} goes after itself, which is a cycle.`);
    }
    return {
      ...task,
      after: [...new Set(after.map(({ step }) => step))].filter((step) => step !== number),
      hasUnknownEdge: after.length < task.draft.goes_after.length,
    };
  });
  return { steps, names };
}

function readArtifacts(drafts: Map<string, ArtifactDraft>, catalog: StepCatalog, report: Report): ArtifactModel[] {
  const taken = new Map<string, Span>();
  return Array.from(drafts, ([name, draft]) => {
    const span = keyOf(drafts, name) ?? nodeOf(draft);
    const key = draft.id ?? normaliseName(name);
    if (name.includes("${{"))
      report.error(span, "misplaced-expression", "An artifact's name cannot hold an expression.");
    if (name.length > Limits.nameLength)
      report.error(span, "limit", `An artifact's name may be ${Limits.nameLength} characters long at most.`);
    if (key === "") {
      if (!keyOf(draft, "id"))
        report.error(
          span,
          "missing-key",
          `The artifact ${quote(name)} needs an "id": its name has none of a-z and 0-9 to make one from.`,
        );
    } else {
      const id = normaliseName(key);
      claim(
        taken,
        id,
        draft.id ? nodeOf(draft, "id") : span,
        report,
        `Duplicate artifact id ${quote(id)}: the id or name of another artifact becomes the same`,
      );
    }
    return readTask({ key, name, span, draft }, "artifact", catalog, report);
  });
}

function readAlarms(draft: StageDraft, report: Reporter): Stage["alarm"] {
  const key = "auto_rollback_alarm_name";
  const names = [...new Set([draft[key] ?? []].flat())];
  if (names.some((name) => name.includes("${{"))) return refuseExpression(draft, key, report);
  return names.length > 1 ? names : names[0];
}

function readStages(body: BodyDraft, stepNames: Names, report: Report): StageModel[] {
  const taken = new Map<string, Span>();
  for (const draft of [body.stage_defaults, ...(body.stages ?? [])])
    warnOfAbbreviation(draft?.deployment_time_window, report);
  return (body.stages ?? []).map((draft, number) => {
    const written = nodeOf(draft, "name");
    const {
      name = written.kind === "scalar" ? quote(written.text) : `#${number + 1}`,
      account_id: accountId = "",
      region = "",
    } = draft;
    claim(
      taken,
      draft.name ? normaliseName(name) : `#${number}`,
      written,
      report,
      `Duplicate stage name ${quote(name)}: it is already`,
    );
    const window = timeWindow(draft.deployment_time_window ?? body.stage_defaults?.deployment_time_window);
    const alarm = readAlarms(draft, report);
    return {
      name,
      draft,
      vars: draft.vars && nodeOf(draft.vars),
      skipped: new Set(lookUpSteps(draft.skip ?? [], "skip", stepNames, report).map(({ step }) => step)),
      settings: {
        target: { accountId, region },
        ...(window && { window }),
        ...(alarm && { alarm }),
        ...(draft.wave && { wave: draft.wave }),
        ...(draft.rollback_on_failure && { rollbackOnFailure: true }),
      },
    };
  });
}

function isWithinLimits(body: BodyDraft, report: Reporter): boolean {
  const stages = body.stages?.length ?? 0;
  const jobs = (body.steps?.length ?? 0) + (body.artifacts?.size ?? 0);
  const measures: [string, number, number, string][] = [
    ["stages", stages, Limits.stages, "stages"],
    ["steps and artifacts", jobs, Limits.jobs, "steps"],
    ["jobs over all of its stages", stages * jobs, Limits.plannedJobs, "stages"],
  ];
  const exceeded = measures.find(([, found, limit]) => found > limit);
  if (exceeded) {
    const [what, found, limit, key] = exceeded;
    report.error(
      keyOf(body, key),
      "limit",
      `The pipeline has too many ${what}: ${count(found)}, and the limit is ${count(limit)}.`,
    );
  }
  return !exceeded;
}

export function readModel(
  slug: string,
  body: BodyDraft,
  catalog: StepCatalog,
  dependencies: Dependencies,
  report: Report,
): PipelineModel | undefined {
  if (!isWithinLimits(body, report)) return undefined;
  const { steps, names } = readSteps(body.steps ?? [], catalog, report);
  const artifacts = body.artifacts ? readArtifacts(body.artifacts, catalog, report) : [];
  const artifactNames = new Names(artifacts);
  const artifactKinds = artifacts.map(({ type }) =>
    type?.role === "image" || type?.role === "bundle" ? type.role : undefined,
  );
  const expressions = new Expressions({ steps: names, artifacts: artifactNames, artifactKinds, dependencies }, report);
  return { slug, stages: readStages(body, names, report), steps, artifacts, artifactNames, dependencies, expressions };
}
