import { cycleText, sortGraph } from "../../plan/graph.js";
import type { SourceTree } from "../../plan/source-tree.js";
import { discover } from "../discover.js";
import { readDocument } from "../document.js";
import type { Reporter, Span } from "../report.js";
import type { Discovered } from "../types.js";
import { advice, listOf, quote } from "../wording.js";
import { conform, nodeOf } from "../yaml/conform.js";
import { openFile } from "../yaml/text.js";
import { Names } from "./names.js";
import { type BodyDraft, pipelineSchema } from "./schema.js";

/** What a pipeline can know of another from its file alone. */
export interface Outline {
  tracks: string;
  dependsOn: string[];
  stepKeys: string[];
  stepNames: Names;
  /** By stage: the numbers of the steps that it skips. */
  stages: Map<string, Set<number | undefined>>;
}

/** The pipelines in `depends_on`. One whose file has errors has no outline, and is taken on trust. */
export type Dependencies = Map<string, Outline | undefined>;

/** Each service of a repository reads the same platform. */
const outlines = new WeakMap<SourceTree, Map<string, Promise<Outline | undefined>>>();

async function readOutline(tree: SourceTree, path: string): Promise<Outline | undefined> {
  const report = openFile(path, (await tree.read(path)) ?? "");
  const root = readDocument(report, { forgiving: false });
  const body = root && conform(pipelineSchema, root, "The file", report)?.pipeline;
  if (!body || report.hasErrors) return undefined;
  const steps = (body.steps ?? []).map(({ name = "", id = name }) => ({ key: id, name }));
  const stepNames = new Names(steps);
  const skipsOf = (skip: string[] = []) => new Set(skip.map((word) => stepNames.get(word)));
  return {
    tracks: body.tracks ?? "main",
    dependsOn: body.depends_on ?? [],
    stepKeys: steps.map(({ key }) => key),
    stepNames,
    stages: new Map(body.stages?.map(({ name = "", skip }) => [name, skipsOf(skip)])),
  };
}

function outlineOf(tree: SourceTree, { path }: Discovered): Promise<Outline | undefined> {
  const known = outlines.get(tree) ?? new Map<string, Promise<Outline | undefined>>();
  const outline = known.get(path) ?? readOutline(tree, path);
  outlines.set(tree, known.set(path, outline));
  return outline;
}

/** The shortest chain of `depends_on` from one pipeline to another, without its end. */
async function chainTo(goal: string, start: string, files: Map<string, Discovered>, tree: SourceTree) {
  const chains = new Map<string, string[]>([[start, []]]);
  for (const [slug, chain] of chains) {
    if (slug === goal) return chain;
    const file = files.get(slug);
    for (const next of (file && (await outlineOf(tree, file)))?.dependsOn ?? [])
      if (!chains.has(next)) chains.set(next, [...chain, slug]);
  }
  return undefined;
}

function checkFit(body: BodyDraft, other: string, outline: Outline, span: Span, report: Reporter): void {
  const lacking = (body.stages ?? []).flatMap(({ name }) => (name && !outline.stages.has(name) ? name : []));
  if (lacking.length > 0)
    report.warning(
      span,
      "unknown-stage",
      `${other} has no stage ${listOf(lacking, "or")}, so nothing waits for it there.`,
    );
  if (outline.tracks !== (body.tracks ?? "main")) {
    const message = `${other} tracks ${quote(outline.tracks)}, so only its revisions from commits of this pipeline's branch are waited for.`;
    report.warning(span, "invalid-value", message);
  }
}

export async function readDependencies(
  slug: string,
  body: BodyDraft,
  tree: SourceTree,
  report: Reporter,
): Promise<Dependencies> {
  const dependencies: Dependencies = new Map();
  const list = body.depends_on ?? [];
  if (list.length === 0) return dependencies;
  const pipelines = (await discover(tree)).filter(({ format }) => format === "pipeline");
  const files = new Map(pipelines.map((file) => [file.slug, file]));
  for (const [index, other] of list.entries()) {
    if (dependencies.has(other)) continue;
    const [span, file] = [nodeOf(list, index), files.get(other)];
    const chain = await chainTo(slug, other, files, tree);
    const outline = file && !chain ? await outlineOf(tree, file) : undefined;
    dependencies.set(other, outline);
    if (chain) {
      report.error(span, "cycle", `These pipelines depend on each other in a cycle: ${cycleText([slug, ...chain])}.`);
    } else if (!file) {
      const known = [...files.keys()].filter((one) => one !== slug);
      const message = `Unknown pipeline ${quote(other)} in "depends_on". ${advice(other, known, "pipelines")}`;
      report.error(span, "unknown-pipeline", message);
    } else if (outline) checkFit(body, other, outline, span, report);
  }
  return dependencies;
}

/** The pipelines that a stage waits for. */
export function dependenciesIn(dependencies: Dependencies, stage: string): string[] {
  return [...dependencies].flatMap(([slug, outline]) => (outline?.stages.has(stage) === false ? [] : slug));
}

/** Puts each pipeline after those that it depends on, and otherwise keeps the order. */
export function inDependencyOrder<T extends { file: Discovered; reading: { dependsOn?: string[] } }>(all: T[]): T[] {
  const edges = all.map(({ reading: { dependsOn = [] } }) =>
    all.flatMap(({ file }, number) => (dependsOn.includes(file.slug) ? number : [])),
  );
  return sortGraph(edges).order.flatMap((number) => all[number] ?? []);
}
