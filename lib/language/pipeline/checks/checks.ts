import { cycleText, reachability, sortGraph } from "../../../plan/graph.js";
import { StepTypes } from "../../../plan/plan.js";
import { normaliseName } from "../../../plan/resources.js";
import { inWaves } from "../../../plan/waves.js";
import { pathText } from "../../expression.js";
import type { Report, Reporter } from "../../report.js";
import { advice, listOf, nearMiss, quote } from "../../wording.js";
import { keyOf, nodeOf } from "../../yaml/conform.js";
import type { ArtifactModel, PipelineModel, StepModel, Task } from "../model.js";
import type { Reference } from "../params/expressions.js";
import { checkApproval } from "./approvals.js";
import { checkRegion } from "./regions.js";
import { checkRetry, concernsGate, whyLeftOut } from "./run-keys.js";

// The checks that do not depend on a stage.

type Follows = (step: number, earlier: number) => boolean;

export function referencesOf({ params, draft }: Task, { expressions }: PipelineModel): Reference[] {
  const envs = "envs" in draft && draft.envs ? [nodeOf(draft.envs)] : [];
  return [...params.values(), ...envs].flatMap((node) => expressions.referencesIn(node));
}

function checkCycles(steps: StepModel[], report: Reporter): Follows | undefined {
  const edges = steps.map(({ after }) => after);
  const { order, cycles } = sortGraph(edges);
  for (const cycle of cycles) {
    const members = cycle.flatMap((number) => steps[number] ?? []);
    const explicit = members.find(({ draft }) => draft.goes_after);
    const implicit = members.some(({ draft }) => !draft.goes_after)
      ? ' A step without "goes_after" waits for the step above it.'
      : "";
    const message = `These steps wait for each other in a cycle: ${cycleText(members.map(({ name }) => name))}.${implicit}`;
    report.error(explicit && nodeOf(explicit.draft, "goes_after"), "cycle", message);
  }
  // After a cycle or an unknown edge, further errors about order would only be consequences of that one.
  const isBroken = cycles.length > 0 || steps.some(({ hasUnknownEdge }) => hasUnknownEdge);
  return isBroken ? undefined : reachability(edges, order);
}

function checkOutputs(
  step: StepModel,
  number: number,
  follows: Follows | undefined,
  model: PipelineModel,
  report: Reporter,
): void {
  for (const reference of referencesOf(step, model)) {
    const producer = reference.kind === "output" ? model.steps[reference.step] : undefined;
    if (reference.kind !== "output" || !producer) continue;
    const { span, path } = reference;
    const { type } = producer;
    const output = String(path[0]);
    const leftOut = whyLeftOut(producer, step);
    const reading = `${quote(step.name)} reads ${pathText(["steps", producer.key, ...path])}, an output of ${quote(producer.name)}`;
    if (producer === step) {
      report.error(span, "step-order", `The step ${quote(step.name)} cannot read its own output.`);
    } else if (follows && !follows(number, reference.step)) {
      const help = follows(reference.step, number)
        ? "which runs after it. Change their order"
        : 'which it does not wait for. Add it to "goes_after"';
      report.error(span, "step-order", `${reading}, ${help}.`);
    } else if (leftOut) {
      report.error(span, "step-order", `${reading}, ${leftOut}.`);
    } else if (output === "outputs" && path.length > 1) {
      // Only custom and Terraform steps can really have an output named "outputs", so they get just a warning.
      const severity = type?.custom || type?.type === StepTypes.terraform ? "warning" : "error";
      report[severity](
        span,
        "unknown-output",
        `There is no ".outputs." in a reference to an output. Write ${pathText(["steps", producer.key, ...path.slice(1)])}.`,
      );
    } else if (type && type.outputs !== "any" && !Object.hasOwn(type.outputs, output)) {
      // A mock may supply any output, so only a likely typo is an error.
      const known = Object.keys(type.outputs);
      report[nearMiss(output, known) === undefined ? "warning" : "error"](
        span,
        "unknown-output",
        `${type.type} has no output ${quote(output)}, so this step will fail. ${advice(output, known, "outputs")}`,
      );
    }
  }
}

function isGate({ type }: StepModel): boolean {
  return type?.isGate === true;
}

/** Warns of a gate that can end before an earlier step has deployed, and so would not cover that step. */
function checkGate(gate: StepModel, number: number, follows: Follows, steps: StepModel[], report: Reporter): void {
  const isExplicit = gate.draft.goes_after !== undefined;
  if (!isGate(gate) || (isExplicit && gate.type?.approvalKind !== "bake")) return;
  const missed = steps
    .slice(0, number)
    .filter((step, earlier) => !follows(number, earlier) && !follows(earlier, number) && !(isExplicit && isGate(step)))
    .filter((step) => concernsGate(step, gate));
  if (missed.length === 0) return;
  const message = `${quote(gate.name)} does not wait for ${listOf(missed.map(({ name }) => quote(name)))}, so it can end first. List all that it should follow in "goes_after".`;
  report.warning(gate.span, "early-gate", message);
}

/** Refuses a shared state key: two root modules on one state would destroy each other's resources. */
function checkStateKeys(steps: StepModel[], report: Reporter): void {
  const owners = new Map<string, StepModel>();
  for (const step of steps) {
    if (step.type?.type !== StepTypes.terraform || step.params.has("state_key")) continue;
    const key = normaliseName(step.key);
    const owner = owners.get(key);
    if (owner && owner.key !== step.key && !(owner.draft.id && step.draft.id)) {
      report.error(
        step.span,
        "duplicate-name",
        `${quote(step.name)} and ${quote(owner.name)} would share one Terraform state. Give them different ids.`,
      );
    }
    owners.set(key, step);
  }
}

function needsStage(reference: Reference): boolean {
  if (reference.kind === "fact") return reference.fact.startsWith("stage.");
  return (
    reference.kind === "variable" ||
    reference.kind === "artifact" ||
    (reference.kind === "secret" && reference.scope === "stage")
  );
}

function checkArtifact(artifact: ArtifactModel, model: PipelineModel, report: Reporter): void {
  const { draft, name, type } = artifact;
  for (const reference of referencesOf(artifact, model)) {
    if (reference.kind === "output" || reference.kind === "pipelineOutput") {
      report.error(
        reference.span,
        "misplaced-expression",
        `An artifact is built before any step runs, so it cannot read ${reference.source}.`,
      );
    } else if (needsStage(reference) && !draft.per_stage) {
      const message = `${reference.source} differs by stage, and the artifact ${quote(name)} is built once for all of them. Set "per_stage: true" on it.`;
      report.error(reference.span, "misplaced-expression", message);
    }
  }
  if (draft.envs && type && !type.params.has("env"))
    report.warning(keyOf(draft, "envs"), "no-effect", `"envs" has no effect: ${type.type} builds nothing.`);
}

function checkWaves({ stages }: PipelineModel, report: Reporter): void {
  const seen = new Set<string>();
  for (const [{ draft }] of inWaves(stages, ({ settings }) => settings.wave)) {
    const { wave } = draft;
    if (wave === undefined) continue;
    const span = nodeOf(draft, "wave");
    if (seen.has(wave))
      report.error(
        span,
        "invalid-value",
        `Other stages stand between those of the wave ${quote(wave)}. List them together.`,
      );
    else if (stages.some(({ name }) => name === wave))
      report.error(
        span,
        "duplicate-name",
        `The wave ${quote(wave)} has a stage's name, so a rollback could mean either.`,
      );
    seen.add(wave);
  }
}

export function checkModel(model: PipelineModel, report: Report): void {
  const { steps, stages, artifacts, expressions } = model;
  const follows = checkCycles(steps, report);
  for (const [number, step] of steps.entries()) {
    checkOutputs(step, number, follows, model, report);
    checkRetry(step, report);
    if (follows) checkGate(step, number, follows, steps, report);
    if (follows) checkApproval(steps, number, follows, report);
  }
  checkStateKeys(steps, report);
  checkWaves(model, report);
  for (const stage of stages) checkRegion(stage, report);
  for (const artifact of artifacts) checkArtifact(artifact, model, report);
  for (const { kind, span, source } of stages.flatMap(({ vars }) => (vars ? expressions.referencesIn(vars) : []))) {
    if (kind === "variable")
      report.error(
        span,
        "misplaced-expression",
        `A stage's vars cannot read each other, as ${source} does. A YAML anchor can share a value.`,
      );
    if (kind === "output" || kind === "pipelineOutput")
      report.error(
        span,
        "misplaced-expression",
        `A stage's vars are known before its steps run, so they cannot read ${source}.`,
      );
  }
}
