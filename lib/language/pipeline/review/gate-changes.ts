import { canonicalJson } from "../../../base/json.js";
import { sortedApprovers } from "../../../plan/approvers.js";
import type { StepSpec, StepTraits } from "../../../plan/catalog.js";
import { reachability, sortGraph } from "../../../plan/graph.js";
import { listOf, quote } from "../../wording.js";
import { startsAfterFailure } from "../checks/run-keys.js";
import { settings } from "../schema.js";
import { namesOf, paramIn, type Stored, type StoredStage, type StoredStep, skippedIn } from "./stored.js";

// The changes that let something deploy past a gate, or that make a gate easier to pass.

/** One stage of one definition: the steps that it runs, and their order. */
class StageGraph {
  readonly steps: StoredStep[];
  readonly gates: StoredStep[];
  readonly changing: StoredStep[];

  constructor(
    readonly stage: StoredStage,
    definition: Stored,
    readonly traitsOf: (step: StoredStep) => StepTraits,
    readonly waitsFor: (step: StoredStep, earlier: StoredStep) => boolean,
  ) {
    const skipped = new Set(skippedIn(stage, definition));
    this.steps = definition.steps.filter(({ name }) => !skipped.has(name));
    this.gates = this.steps.filter((step) => traitsOf(step).isGate || this.alwaysAsks(step));
    this.changing = this.steps.filter((step) => {
      const { changesStage } = traitsOf(step);
      return changesStage === "unless-clean-up" ? !startsAfterFailure(step.when) : changesStage !== "never";
    });
  }

  private alwaysAsks(step: StoredStep): boolean {
    const mode = this.traitsOf(step).approvalKind === "terraform" && paramIn(this.stage, step, "requires_approval");
    return String(mode).toUpperCase() === "ALWAYS";
  }
}

function orderOf({ steps }: Stored): StageGraph["waitsFor"] {
  const names = namesOf(steps);
  const edges = steps.map(
    ({ goes_after }, number) =>
      goes_after?.flatMap((word) => names.get(word) ?? []) ?? (number > 0 ? [number - 1] : []),
  );
  const follows = reachability(edges, sortGraph(edges).order);
  const numbers = new Map(steps.map((step, number) => [step, number]));
  return (step, earlier) => follows(numbers.get(step) ?? 0, numbers.get(earlier) ?? 0);
}

const namesakeIn = (steps: StoredStep[], { name }: StoredStep): StoredStep | undefined =>
  steps.find((step) => step.name === name);

const listed = (steps: StoredStep[], word?: "or"): string =>
  listOf([...new Set(steps.map(({ name }) => quote(name)))], word);

/** A gate that is removed or skipped is reported as such, so only the order of those that remain is compared. */
function* orderChanges(before: StageGraph, after: StageGraph): Generator<string> {
  const gates = before.gates.flatMap((was) => {
    const is = namesakeIn(after.gates, was);
    const guardsAll = before.changing.every((step) => step === was || before.waitsFor(step, was));
    return is ? { was, is, guardsAll: guardsAll && before.changing.some((step) => step !== was) } : [];
  });
  for (const step of gates.length > 0 ? after.changing : []) {
    const old = namesakeIn(before.changing, step);
    // A new step has to wait for the gates without which nothing could change the stage.
    const owed = gates.filter(({ was, guardsAll }) => (old ? before.waitsFor(old, was) : guardsAll));
    const lost = owed.flatMap(({ is }) => (after.waitsFor(step, is) ? [] : is));
    if (lost.length === 0) continue;
    yield `The step ${quote(step.name)} ${old ? "no longer waits" : "can change a stage without waiting"} for ${listed(lost)}.`;
  }
  for (const { was, is } of gates.filter((gate) => before.traitsOf(gate.was).isGate)) {
    // An approval that moves ahead of a step still decides on it. A test or a bake ahead of it proves nothing.
    const decidesOn = (step: StoredStep) => after.traitsOf(is).approvalKind === "manual" && after.waitsFor(step, is);
    const missed = before.changing
      .flatMap((step) => (before.waitsFor(was, step) && namesakeIn(after.changing, step)) || [])
      .filter((step) => !after.waitsFor(is, step) && !decidesOn(step));
    if (missed.length > 0) yield `The gate ${quote(was.name)} no longer waits for ${listed(missed)}.`;
  }
}

/** A value that is not a number, such as an expression, may be lower whenever it differs. */
function mayBeLower(was: unknown, is: unknown): boolean {
  return !(Number(is) >= Number(was)) && canonicalJson(was ?? null) !== canonicalJson(is ?? null);
}

function* weakenings(was: StoredStep, is: StoredStep, before: StageGraph, after: StageGraph): Generator<string> {
  const both = (name: string) => [paramIn(before.stage, was, name), paramIn(after.stage, is, name)];
  if (is.on_rollback === "only" && was.on_rollback !== "only") yield "now runs only in a rollback";
  if (is.when === "on_failure" && was.when !== "on_failure") yield "now runs only after a failure";
  const { approvalKind, inRollback } = before.traitsOf(was);
  const inRollbacks = ({ on_rollback }: StoredStep) => on_rollback === "run" || (on_rollback !== "skip" && !inRollback);
  if (inRollbacks(was) && !inRollbacks(is) && is.on_rollback !== "only") yield "no longer runs in a rollback";
  if (approvalKind === "bake") {
    const [long, short] = both("duration_minutes");
    if (mayBeLower(long, short)) yield "bakes for less time";
  } else if (approvalKind === "manual") {
    const [most, least] = both("min_approvals");
    if (mayBeLower(most ?? 1, least ?? 1)) yield "needs fewer approvals";
    const [allowed = [], named = []] = both("approvers").map((who) => sortedApprovers([who ?? []].flat().map(String)));
    if (allowed.length > 0 && (named.length === 0 || named.some((name) => !allowed.includes(name))))
      yield "accepts other approvers";
  } else {
    // Nothing can tell whether one script tests less than another.
    const names = Object.keys({ ...was.params, ...is.params }).filter((name) => !Object.hasOwn(settings, name));
    if (names.some((name) => new Set(both(name).map((value) => canonicalJson(value ?? null))).size > 1))
      yield "runs another test";
    if (Number(is.retry) > (Number(was.retry) || 0)) yield "gets more attempts";
  }
}

function* settingChanges(before: StageGraph, after: StageGraph): Generator<string> {
  for (const was of before.steps) {
    const is = namesakeIn(after.steps, was);
    if (is === undefined) continue;
    if (before.traitsOf(was).isGate && is.type === was.type)
      for (const how of weakenings(was, is, before, after)) yield `The gate ${quote(was.name)} ${how}.`;
    if (!startsAfterFailure(is.when) || startsAfterFailure(was.when)) continue;
    const bypassed = [
      ...before.gates.filter((gate) => before.waitsFor(was, gate)),
      ...after.gates.filter((gate) => after.waitsFor(is, gate)),
    ];
    if (bypassed.length > 0)
      yield `The step ${quote(was.name)} now starts even if ${listed(bypassed, "or")} fails or is rejected.`;
  }
}

/** `stages` pairs each approved stage with what it becomes. A change that several stages share is told once. */
export function gateChanges(
  approved: Stored,
  next: Stored,
  stages: [StoredStage, StoredStage][],
  specs: readonly StepSpec[],
): Set<string> {
  const traits = new Map<string, StepTraits>(specs.map((spec) => [spec.type, spec]));
  const traitsOf = ({ type }: StoredStep): StepTraits => traits.get(type) ?? {};
  const [approvedOrder, nextOrder] = [orderOf(approved), orderOf(next)];
  return new Set(
    stages.flatMap(([was, is]) => {
      const before = new StageGraph(was, approved, traitsOf, approvedOrder);
      const after = new StageGraph(is, next, traitsOf, nextOrder);
      return [...orderChanges(before, after), ...settingChanges(before, after)];
    }),
  );
}
