import { cycleText, sortGraph } from "../../plan/graph.js";
import type { Cache, Notification } from "../../plan/plan.js";
import { cacheSchema, readCache } from "../cache.js";
import { Limits } from "../limits.js";
import { notificationsSchema, readNotifications } from "../notifications.js";
import type { Report, Reporter, Span } from "../report.js";
import type { InputSpec } from "../types.js";
import { advice, count, quote } from "../wording.js";
import { conform, keyOf, nodeOf } from "../yaml/conform.js";
import { warnOfCutCommand } from "../yaml/loose-lines.js";
import type { Node } from "../yaml/tree.js";
import { readInputs } from "./inputs.js";
import { type Guard, readGuard, readTemplate, type Surroundings, type Template } from "./references.js";
import type { BlueprintDraft, JobDraft, StepDraft } from "./schema.js";

export interface StepModel {
  draft: StepDraft;
  run: Template;
  guard: Guard | undefined;
}

export interface JobModel {
  key: string;
  draft: JobDraft;
  after: number[];
  guard: Guard | undefined;
  steps: StepModel[];
  image: Template | undefined;
  artifactName: Template | undefined;
  artifactPaths: { template: Template; span: Span }[];
  cache: Cache | undefined;
}

/** A blueprint with its expressions parsed and its references checked. */
export interface BlueprintModel {
  draft: BlueprintDraft;
  inputs: Map<string, InputSpec>;
  group: Template | undefined;
  jobs: JobModel[];
  notifications: Notification[];
  /** Job numbers, each after its prerequisites. */
  order: number[];
  /** The first script that mentions the release file. */
  releaseFileUse: Span | undefined;
}

export function checkArtifactPath(path: string, span: Span, report: Reporter): void {
  if (!/^!?([/\\~]|[A-Za-z]:[/\\])|(^!?|[/\\])\.\.([/\\]|$)/.test(path)) return;
  report.error(
    span,
    "invalid-path",
    `The artifact path ${quote(path)} is outside the work directory. Use a relative path without "..".`,
  );
}

function warnOfExpression(node: Node, report: Reporter, what: string): void {
  if (node.kind !== "scalar" || !node.text.includes("${{")) return;
  report.warning(node, "misplaced-expression", `Expressions are not filled in here, so ${what} stays as written.`);
}

/** Warns of `tags: linux, prod`, which is a single tag that no agent has. */
function warnOfCommas(draft: object, key: string, report: Reporter): void {
  const node = keyOf(draft, key) && nodeOf(draft, key);
  if (node?.kind !== "scalar" || node.style !== "plain" || !/^[^{]*,/.test(node.text)) return;
  report.warning(node, "unquoted-text", `This is one item with a comma in it. For a list, write [${node.text}].`);
}

function checkStepCount(key: string, draft: JobDraft, report: Reporter): void {
  const { steps = [] } = draft;
  const bytes = Buffer.byteLength(JSON.stringify(steps.map(({ name = "" }) => name)));
  const excess =
    steps.length > Limits.steps
      ? `too many steps: ${count(steps.length)}, and the limit is ${count(Limits.steps)}`
      : bytes > Limits.stepNameBytes &&
        `step names that are too long: ${count(bytes)} bytes in all, and the limit is ${count(Limits.stepNameBytes)}`;
  if (excess) report.error(keyOf(draft, "steps"), "limit", `The job ${quote(key)} has ${excess}.`);
}

function readStep(draft: StepDraft, around: Surroundings): StepModel {
  const run = nodeOf(draft, "run");
  warnOfCutCommand(run, around.report);
  if (draft.name) warnOfExpression(nodeOf(draft, "name"), around.report, "the name");
  return {
    draft,
    run: draft.run === undefined ? [] : readTemplate(run, "run", around),
    guard: draft.if === undefined ? undefined : readGuard(nodeOf(draft, "if"), around),
  };
}

function readNeeds(key: string, { needs }: JobDraft, numbers: Map<string, number>, report: Report): number[] {
  const after = new Set<number>();
  needs?.forEach((need, index) => {
    const number = numbers.get(need);
    if (need === key)
      report.error(nodeOf(needs, index), "cycle", `The job ${quote(key)} needs itself, which is a cycle.`);
    else if (number !== undefined) after.add(number);
    else if (!report.isFull) {
      const others = [...numbers.keys()].filter((other) => other !== key);
      report.error(
        nodeOf(needs, index),
        "unknown-job",
        `Unknown job ${quote(need)} in "needs". ${advice(need, others, "other jobs")}`,
      );
    }
  });
  return [...after];
}

/** Version 0.1.0 ignored this key, so a stored blueprint may hold another tool's `cache`, which must go on working. */
function cacheOf(draft: JobDraft, report: Report): Cache | undefined {
  const { cache } = draft;
  if (!cache) return undefined;
  if (cache.kind === "map" && cache.entries.has("key_files"))
    return readCache(conform(cacheSchema, cache, '"cache"', report), report);
  report.warning(keyOf(draft, "cache"), "no-effect", '"cache" is ignored without "paths" and "key_files".');
  return undefined;
}

function readJob(key: string, draft: JobDraft, after: number[], around: Surroundings): JobModel {
  const { container, artifacts, tags } = draft;
  const paths = artifacts?.paths;
  if (draft.name) warnOfExpression(nodeOf(draft, "name"), around.report, "the name");
  for (const index of tags?.keys() ?? []) warnOfExpression(nodeOf(tags ?? [], index), around.report, "the tag");
  warnOfCommas(draft, "tags", around.report);
  if (artifacts) warnOfCommas(artifacts, "paths", around.report);
  checkStepCount(key, draft, around.report);
  return {
    key,
    draft,
    after,
    guard: draft.if === undefined ? undefined : readGuard(nodeOf(draft, "if"), around),
    steps: (draft.steps ?? []).map((step) => readStep(step, around)),
    image: container?.image ? readTemplate(nodeOf(container, "image"), "container.image", around) : undefined,
    artifactName: artifacts?.name ? readTemplate(nodeOf(artifacts, "name"), "artifacts", around) : undefined,
    artifactPaths:
      paths?.map((path, index) => {
        const span = nodeOf(paths, index);
        checkArtifactPath(path, span, around.report);
        return { template: readTemplate(span, "artifacts", around), span };
      }) ?? [],
    cache: cacheOf(draft, around.report),
  };
}

function checkJobKeys(jobs: Map<string, JobDraft>, report: Reporter): void {
  if (jobs.size === 0) report.error(nodeOf(jobs), "invalid-value", '"jobs" is empty. It needs at least one job.');
  for (const [key, job] of jobs) {
    for (const [span, name = ""] of [
      [keyOf(jobs, key), key],
      [nodeOf(job, "name"), job.name],
    ] as const) {
      if (name.length > Limits.nameLength)
        report.error(span, "limit", `A job's key and name may each be ${Limits.nameLength} characters long at most.`);
    }
    if (key.includes("${{"))
      report.error(keyOf(jobs, key), "misplaced-expression", "A job's key cannot hold an expression.");
    else if (key.trim() === "") report.error(keyOf(jobs, key), "invalid-value", "A job's key cannot be blank.");
  }
}

/** Version 0.1.0 ignored this key, so a stored blueprint may hold anything there: a fault is only a warning. */
function notificationsOf({ notifications }: BlueprintDraft, report: Report): Notification[] {
  const warning: Reporter["warning"] = (...problem) => report.warning(...problem);
  const lenient = { warning, error: warning, text: report.text };
  const draft = notifications && conform(notificationsSchema, notifications, '"notifications"', lenient);
  return readNotifications(draft, ["approval_required"], lenient);
}

export function readModel(draft: BlueprintDraft, report: Report): BlueprintModel | undefined {
  const drafts = draft.jobs ?? new Map<string, JobDraft>();
  if (drafts.size > Limits.jobs) {
    report.error(
      keyOf(draft, "jobs"),
      "limit",
      `The blueprint has too many jobs: ${count(drafts.size)}, and the limit is ${count(Limits.jobs)}.`,
    );
    return undefined;
  }
  if (draft.jobs) checkJobKeys(draft.jobs, report);
  warnOfCommas(draft, "tags", report);
  for (const input of draft.inputs?.values() ?? []) warnOfCommas(input, "options", report);
  const { variables, concurrency } = draft;
  if (variables) for (const name of variables.keys()) warnOfExpression(nodeOf(variables, name), report, "the variable");

  const inputs = readInputs(draft, report);
  const numbers = new Map(Array.from(drafts.keys(), (key, number) => [key, number]));
  const withArtifacts = new Map(Array.from(drafts, ([key, job]) => [key, keyOf(job, "artifacts") !== undefined]));
  const around = (job?: string, needs: string[] = []): Surroundings => ({
    report,
    inputs,
    jobs: withArtifacts,
    job,
    needs,
  });
  const jobs = Array.from(drafts, ([key, job]) =>
    readJob(key, job, readNeeds(key, job, numbers, report), around(key, job.needs)),
  );

  const { order, cycles } = sortGraph(jobs.map((job) => job.after));
  for (const cycle of cycles) {
    const members = cycle.flatMap((number) => jobs[number] ?? []);
    const span = members[0] && nodeOf(members[0].draft, "needs");
    report.error(
      span,
      "cycle",
      `These jobs need each other in a cycle: ${cycleText(members.map(({ key }) => key))}. Remove one of the "needs".`,
    );
  }
  const user = jobs.flatMap((job) => job.steps).find((step) => /\bORBN_RELEASE_FILE\b/.test(step.draft.run ?? ""));
  return {
    draft,
    inputs,
    group: concurrency?.group ? readTemplate(nodeOf(concurrency, "group"), "concurrency.group", around()) : undefined,
    notifications: notificationsOf(draft, report),
    jobs,
    order,
    releaseFileUse: user && nodeOf(user.draft, "run"),
  };
}
