import { createTwoFilesPatch } from "diff";
import { stringify } from "yaml";
import { canonicalJson } from "../../base/json.js";
import type { StepSpec } from "../../plan/catalog.js";
import { alarmsOf, StepTypes, type TimeWindow } from "../../plan/plan.js";
import { normaliseName } from "../../plan/resources.js";
import type { Definition, DefinitionChange } from "../types.js";
import { quote } from "../wording.js";
import { gateChanges } from "./review/gate-changes.js";
import { paramIn, type Stored, type StoredStage, type StoredStep, skippedIn, storedPipeline } from "./review/stored.js";
import { APPROVAL_MODES } from "./schema.js";
import { timeWindow } from "./window.js";

const DAY = 24 * 60;
const WEEK = 7 * DAY;
const LONGEST_DIFF_EDITS = 5000;

function openMinutes({ days, from, to }: TimeWindow): Set<number> {
  const length = to > from ? to - from : DAY - from + to;
  return new Set(
    days.flatMap((day) => Array.from({ length }, (_minute, index) => ((day - 1) * DAY + from + index) % WEEK)),
  );
}

const dayAfter = (date: string): string => new Date(Date.parse(date) + DAY * 60_000).toISOString().slice(0, 10);

/** Whether the window excepts every day from `first` to `last`, in one span or several. */
function staysClosed(window: TimeWindow, [first, last]: [string, string]): boolean {
  const span = window.except?.find(([from, to]) => from <= first && first <= to);
  return span !== undefined && (span[1] >= last || staysClosed(window, [dayAfter(span[1]), last]));
}

/** Whether `next` lets a deployment start at a time that `approved` did not. */
function isWider(approved: TimeWindow | undefined, next: TimeWindow | undefined): boolean {
  if (!approved) return false;
  if (approved.timezone !== next?.timezone) return true;
  if (approved.except?.some((span) => !staysClosed(next, span))) return true;
  const open = openMinutes(approved);
  return [...openMinutes(next)].some((minute) => !open.has(minute));
}

function isWeaker(approved: unknown, next: unknown): boolean {
  const strength = (mode: unknown) =>
    (APPROVAL_MODES as readonly string[]).indexOf(String(mode ?? "DESTRUCTIVE_CHANGES_ONLY").toUpperCase());
  return strength(approved) < 0 ? approved !== next : strength(next) < strength(approved);
}

function* stageChanges(was: StoredStage, is: StoredStage, approved: Stored, next: Stored): Generator<string> {
  const stage = `The stage ${quote(was.name)}`;
  if (was.account_id !== is.account_id) yield `${stage} moves from account ${was.account_id} to ${is.account_id}.`;
  if (was.region !== is.region) yield `${stage} moves from region ${was.region} to ${is.region}.`;
  const skipped = new Set(skippedIn(was, approved));
  for (const name of skippedIn(is, next)) if (!skipped.has(name)) yield `${stage} now skips the step ${quote(name)}.`;
  const windowOf = (one: StoredStage, { stage_defaults }: Stored) =>
    timeWindow(one.deployment_time_window ?? stage_defaults?.deployment_time_window);
  if (isWider(windowOf(was, approved), windowOf(is, next)))
    yield `${stage} can now deploy at times that its window did not allow.`;
  const alarmsIn = ({ auto_rollback_alarm_name: alarm }: StoredStage) => alarmsOf({ alarm });
  for (const alarm of alarmsIn(was))
    if (!alarmsIn(is).includes(alarm)) yield `${stage} no longer rolls back on the alarm ${quote(alarm)}.`;
  if (was.rollback_on_failure && !is.rollback_on_failure) yield `${stage} no longer rolls back on a failure.`;
}

function* stepChanges(was: StoredStep, is: StoredStep, stages: [StoredStage, StoredStage][]): Generator<string> {
  const step = `The step ${quote(was.name)}`;
  const isTerraform = was.type === StepTypes.terraform && is.type === was.type;
  // Adding an id is not a rename, except on a Terraform step, whose id names its state.
  const [oldId, newId] = [was, is].map(({ id, name }) => id ?? normaliseName(name));
  if (oldId !== newId && (was.id !== undefined || isTerraform))
    yield `${step} changes its id from ${quote(oldId ?? "")} to ${quote(newId ?? "")}.`;
  if (was.type !== is.type) yield `${step} changes its type from ${was.type} to ${is.type}.`;
  if (!isTerraform) return;
  const differs = (name: string, test: (a: unknown, b: unknown) => boolean) =>
    stages.some(([a, b]) => test(paramIn(a, was, name), paramIn(b, is, name)));
  if (differs("requires_approval", isWeaker)) yield `${step} asks for approval in fewer cases.`;
  if (differs("state_key", (a, b) => a !== b)) yield `${step} moves to another Terraform state.`;
}

function* destructiveChanges(approved: Stored, next: Stored, specs: readonly StepSpec[]): Generator<string> {
  if (approved.tracks !== next.tracks)
    yield `The pipeline tracks ${quote(next.tracks)} instead of ${quote(approved.tracks)}.`;
  for (const slug of approved.depends_on)
    if (!next.depends_on.includes(slug)) yield `The pipeline no longer waits for ${quote(slug)}.`;
  const kept: [StoredStage, StoredStage][] = [];
  for (const was of approved.stages) {
    const is = next.stages.find(({ name }) => name === was.name);
    if (is) kept.push([was, is]);
    yield* is ? stageChanges(was, is, approved, next) : [`The stage ${quote(was.name)} is removed or renamed.`];
  }
  const places = kept.map(([, is]) => next.stages.indexOf(is));
  if (places.some((place, index) => place < (places[index - 1] ?? 0))) yield "The stages change their order.";
  for (const [index, [was, is]] of kept.entries()) {
    const [wasBefore, isBefore] = kept[index - 1] ?? [];
    const wereTogether = was.wave !== undefined && was.wave === wasBefore?.wave;
    if (isBefore && is.wave !== undefined && is.wave === isBefore.wave && !wereTogether)
      yield `The stage ${quote(is.name)} no longer waits for ${quote(isBefore.name)}.`;
  }
  const steps = new Map(next.steps.map((step) => [step.name, step]));
  for (const was of approved.steps) {
    const is = steps.get(was.name);
    yield* is ? stepChanges(was, is, kept) : [`The step ${quote(was.name)} is removed or renamed.`];
  }
  yield* gateChanges(approved, next, kept, specs);
  for (const [name, { id = normaliseName(name) }] of Object.entries(approved.artifacts)) {
    const is = Object.hasOwn(next.artifacts, name) ? next.artifacts[name] : undefined;
    if (!is) yield `The artifact ${quote(name)} is removed or renamed.`;
    else if ((is.id ?? normaliseName(name)) !== id)
      yield `The artifact ${quote(name)} no longer has the id ${quote(id)}.`;
  }
  for (const name of Object.keys(approved.ephemeral_environments)) {
    if (!Object.hasOwn(next.ephemeral_environments, name))
      yield `The ephemeral environment ${quote(name)} is removed or renamed.`;
  }
}

function diffOf(name: string, approved: unknown, next: unknown): string {
  if (canonicalJson(approved) === canonicalJson(next)) return "";
  const [before = "", after = ""] = [approved, next].map((data) =>
    stringify(data, { lineWidth: 0, aliasDuplicateObjects: false }),
  );
  const patch = createTwoFilesPatch(`approved/${name}`, `pushed/${name}`, before, after, undefined, undefined, {
    maxEditLength: LONGEST_DIFF_EDITS,
  });
  return (
    patch?.replace(/^=+\n/, "") ??
    `--- approved/${name}\n+++ pushed/${name}\nMore than ${LONGEST_DIFF_EDITS} lines differ.\n`
  );
}

export function compareDefinitions(
  approved: Definition,
  next: Definition,
  steps: readonly StepSpec[],
): DefinitionChange {
  const iamDiff = diffOf("aws_additional_iam_policies", approved.iamPolicies, next.iamPolicies);
  const diff = diffOf("pipeline.yaml", approved.file, next.file) + iamDiff;
  if (diff === "") return { changed: false, destructive: [], diff };
  const destructive = [
    ...destructiveChanges(
      storedPipeline.parse(approved.file.pipeline),
      storedPipeline.parse(next.file.pipeline),
      steps,
    ),
  ];
  if (isWeaker(approved.updateApproval, next.updateApproval)) {
    destructive.push(
      `pipeline_updates_require_approval weakens from ${approved.updateApproval} to ${next.updateApproval}.`,
    );
  }
  if (iamDiff !== "") destructive.push("The extra IAM policies change.");
  return { changed: true, destructive, diff };
}
