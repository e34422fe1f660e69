import { isJsonObject, type Json, type JsonObject, mapValues } from "../../../base/json.js";
import type { SecretRef } from "../../../plan/scope.js";
import { display, isKnown, literal, type Part, partsOf, template, type Value } from "../../../plan/value.js";
import { type Path, pathText } from "../../expression.js";
import { Limits } from "../../limits.js";
import type { Reporter, Span } from "../../report.js";
import type { PipelineContext } from "../../types.js";
import { advice, quote } from "../../wording.js";
import { nodeOf } from "../../yaml/conform.js";
import { child, isNull, type Node, toJson } from "../../yaml/tree.js";
import type { PipelineModel, StageModel } from "../model.js";
import type { Fact, Piece, Reference } from "./expressions.js";

/** What synthesis knows while it fills in one job. Anything unknown becomes a `missing` part. */
export interface Setting {
  model: PipelineModel;
  /** Absent for an artifact that is built once. */
  stage: StageModel | undefined;
  /** Absent while the file is checked without a trigger. */
  context: PipelineContext | undefined;
  report: Reporter;
  /** The properties under `stage.artifacts`. */
  artifact(number: number): JsonObject | undefined;
  /** The number of the stage's first step among its jobs. Absent for an artifact, which cannot read outputs. */
  firstStep: number | undefined;
  onSecret(ref: SecretRef, span: Span): void;
  /** Characters filled in so far, over the whole plan. */
  budget: { used: number };
}

const literals = new WeakMap<Node, { value: Value; size: number }>();

export function data(value: Json): Value {
  return template({ kind: "data", value });
}

function unknown({ source }: Reference): Value {
  return template({ kind: "missing", message: `${source} has no value`, source });
}

/** Marks a variable's value as data, so that a script never runs it as code. */
function asData(value: Value): Value {
  switch (value.kind) {
    case "literal":
      return data(value.value);
    case "list":
      return { kind: "list", items: value.items.map(asData) };
    case "map":
      return { kind: "map", entries: mapValues(value.entries, asData) };
    case "template":
      return {
        kind: "template",
        parts: value.parts.map((part) => (part.kind === "text" ? { kind: "data", value: part.text } : part)),
      };
  }
}

function fact(name: Fact, { model, stage, context }: Setting): Json | undefined {
  const facts: Record<Fact, Json | undefined> = {
    "stage.name": stage?.draft.name,
    "stage.account_id": stage?.draft.account_id,
    "stage.region": stage?.draft.region,
    "pipeline.name": model.slug,
    "pipeline.slug": model.slug,
    "organization.name": context?.organization.name,
    "organization.slug": context?.organization.slug,
    "organization.cicd_account_id": context?.organization.home.accountId,
    "organization.cicd_account_region": context?.organization.home.region,
    "trigger.sha": context?.trigger.sha,
    "trigger.branch": context?.trigger.branch,
    "trigger.tag": context?.trigger.tag,
    "trigger.revision": context?.trigger.revision,
  };
  return facts[name];
}

function step(node: Node | undefined, key: Path[number]): Node | undefined {
  return node?.kind === "list" && /^\d+$/.test(String(key)) ? node.items[Number(key)] : child(node, String(key));
}

function whyUndefined(parent: Node | undefined, path: Path, depth: number, { model }: Setting): string {
  const holder = pathText(["vars", ...path.slice(0, depth)]);
  if (parent?.kind === "list") return `${holder} is a list of ${parent.items.length}, numbered from 0.`;
  if (parent?.kind === "scalar") return `${holder} is a single value.`;
  const elsewhere = model.stages.find(({ vars }) => path.reduce(step, vars));
  if (elsewhere) return `The stage ${elsewhere.name} defines it: give each stage a value, or "skip" the step.`;
  return advice(String(path[depth]), parent?.entries.keys() ?? [], depth ? `keys of ${holder}` : "vars");
}

function variable(reference: Reference & { kind: "variable" }, setting: Setting): Value {
  const { path } = reference;
  const { stage } = setting;
  if (!stage) return unknown(reference);
  let node = stage.vars;
  for (const [depth, key] of path.entries()) {
    const next = step(node, key);
    if (next) {
      node = next;
      continue;
    }
    if (node?.kind === "scalar" && setting.model.expressions.piecesOf(node)?.length === 1) {
      // The variable is itself an expression, perhaps a whole artifact.
      const whole = resolveNode(node, setting, true);
      const properties = isKnown(whole) ? display(whole) : undefined;
      const isLast = depth === path.length - 1;
      if (isJsonObject(properties) && isLast && Object.hasOwn(properties, key)) return data(properties[key] ?? null);
      if (partsOf(whole)[0]?.kind === "missing") return unknown(reference);
    }
    const written = nodeOf(stage.draft, "vars");
    const isFaulty = written.kind !== "map" && !isNull(written);
    if (!isFaulty)
      setting.report.error(
        reference.span,
        "missing-variable",
        `${pathText(["vars", ...path])} is not defined. ${whyUndefined(node, path, depth, setting)}`,
      );
    return unknown(reference);
  }
  return node ? asData(resolveNode(node, setting, true)) : data({});
}

function pipelineOutput(reference: Reference & { kind: "pipelineOutput" }, { model, stage, report }: Setting): Value {
  const { kind, pipeline, step, path, source, span } = reference;
  const outline = model.dependencies.get(pipeline);
  const skipped = outline?.stages.get(stage?.name ?? "");
  if (outline && !skipped)
    report.error(span, "unknown-stage", `${source} has no value, because ${pipeline} has no stage of the same name.`);
  if (skipped?.has(outline?.stepKeys.indexOf(step)))
    report.error(span, "step-order", `${source} has no value, because ${pipeline} skips that step there.`);
  return template({ kind, pipeline, step, path, source });
}

function resolveReference(reference: Reference, setting: Setting, inVars: boolean): Value {
  const { stage, firstStep } = setting;
  const { source, span } = reference;
  let known: Json | undefined;
  if (reference.kind === "fact") known = fact(reference.fact, setting);
  else if (reference.kind === "artifact") {
    const properties = setting.artifact(reference.artifact);
    known = reference.property === undefined ? properties : properties?.[reference.property];
  } else if (reference.kind === "secret" && (stage || reference.scope === "global")) {
    const ref: SecretRef = {
      scope: stage && reference.scope === "stage" ? { kind: "stage", stage: stage.name } : { kind: "global" },
      name: reference.name,
    };
    setting.onSecret(ref, span);
    return template({ kind: "secret", ref, source });
  } else if (reference.kind === "variable" && !inVars) {
    return variable(reference, setting);
  } else if (reference.kind === "output" && !inVars && firstStep !== undefined) {
    if (stage?.skipped.has(reference.step)) {
      const name = quote(setting.model.steps[reference.step]?.name ?? "");
      setting.report.error(
        span,
        "step-order",
        `${source} has no value, because the step ${name} is skipped. Skip this step too, or take the value from "vars".`,
      );
    }
    return template({ kind: "output", job: firstStep + reference.step, path: reference.path, source });
  } else if (reference.kind === "pipelineOutput" && !inVars && firstStep !== undefined) {
    return pipelineOutput(reference, setting);
  }
  return known === undefined ? unknown(reference) : data(known);
}

function partsWithinText(piece: Piece, setting: Setting, inVars: boolean): Part[] {
  if (typeof piece === "string") {
    setting.budget.used += piece.length;
    return [{ kind: "text", text: piece }];
  }
  const value = resolveReference(piece, setting, inVars);
  const parts = partsOf(value);
  if (value.kind === "template") {
    if (!parts.some((part) => part.kind === "data" && part.value === null)) return parts;
    setting.report.error(
      piece.span,
      "wrong-type",
      `${piece.source} is null, which cannot be part of a text. For empty text, set it to "".`,
    );
  } else if (isKnown(value)) {
    return [{ kind: "data", value: display(value) }];
  } else if (parts.some(({ kind }) => kind === "secret")) {
    setting.report.error(
      piece.span,
      "wrong-type",
      `${piece.source} is a ${value.kind} that holds a secret, which cannot be part of a text. Read its values one by one.`,
    );
  }
  return partsOf(unknown(piece));
}

/** Collapses to a literal where nothing inside is an expression. */
export function collection(value: Value & { kind: "list" | "map" }): Value {
  const members = value.kind === "list" ? value.items : Object.values(value.entries);
  return members.every(({ kind }) => kind === "literal") ? literal(display(value)) : value;
}

function fixedValue(node: Node): { value: Value; size: number } | undefined {
  let fixed = literals.get(node);
  if (fixed) return fixed;
  const value = toJson(node);
  const text = JSON.stringify(value);
  if (text.includes("${{")) return undefined;
  fixed = { value: literal(value), size: text.length };
  literals.set(node, fixed);
  return fixed;
}

/** The first phase: fills in what synthesis knows, and leaves outputs and secrets as parts. */
export function resolveNode(node: Node, setting: Setting, inVars = false): Value {
  const { budget, model } = setting;
  if (budget.used > Limits.plannedText)
    return template({ kind: "missing", message: "The plan is too large", source: "" });
  const references = model.expressions.referencesIn(node);
  const fixed = references.length === 0 ? fixedValue(node) : undefined;
  budget.used += fixed?.size ?? 32 * (node.kind === "scalar" ? references.length : 1);
  if (fixed) return fixed.value;
  if (node.kind === "list")
    return collection({ kind: "list", items: node.items.map((item) => resolveNode(item, setting, inVars)) });
  if (node.kind === "map") {
    const entries = Array.from(node.entries, ([key, { value }]) => [key, resolveNode(value, setting, inVars)]);
    return collection({ kind: "map", entries: Object.fromEntries(entries) });
  }
  const pieces = model.expressions.piecesOf(node) ?? [node.text];
  const [only] = references;
  if (!only) return literal(pieces.join(""));
  if (pieces.length === 1) return resolveReference(only, setting, inVars);
  return { kind: "template", parts: pieces.flatMap((piece) => partsWithinText(piece, setting, inVars)) };
}
