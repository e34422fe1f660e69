import { UserError } from "../base/errors.js";
import { type Json, mapValues } from "../base/json.js";
import type { SecretRef } from "./scope.js";

/** What the author typed. In a script, only this is code. */
export type TextPart = { kind: "text"; text: string };
/** A value that has been filled in. It is never parsed again. */
export type DataPart = { kind: "data"; value: Json };

/** One piece of a string. `source` is the expression as written, braces included. */
export type Part =
  | TextPart
  | DataPart
  /** Filled in by the orchestrator from a job of the same stage. */
  | { kind: "output"; job: number; path: (string | number)[]; source: string }
  /** Filled in by the orchestrator from another pipeline's live revision. `step` is a job's key there. */
  | { kind: "pipelineOutput"; pipeline: string; step: string; path: (string | number)[]; source: string }
  /** Filled in by the runner. */
  | { kind: "secret"; ref: SecretRef; source: string }
  /** Filled in by the runner: the folder that holds a needed job's artifact. */
  | { kind: "artifactDir"; job: number; source: string }
  /** Fails its step with `message` if the step is reached. */
  | { kind: "missing"; message: string; source: string }
  /** A secret that a job produced. It is `sensitive` only between runner and control plane, and `sealed` at rest. */
  | { kind: "sensitive"; value: Json }
  | { kind: "sealed"; ciphertext: string };

/**
 * A parameter or output. A `literal` holds no expression, and its strings are the author's text.
 * A template of exactly one part that is not text keeps that part's type.
 */
export type Value =
  | { kind: "literal"; value: Json }
  | { kind: "template"; parts: Part[] }
  | { kind: "list"; items: Value[] }
  | { kind: "map"; entries: Record<string, Value> };

/** A script whose values are all known, still told apart from the author's code. */
export type Script = (TextPart | DataPart)[];

export const MASK = "***";

export function literal(value: Json): Value {
  return { kind: "literal", value };
}

export function template(...parts: Part[]): Value {
  return { kind: "template", parts };
}

export function partsOf(value: Value): Part[] {
  switch (value.kind) {
    case "literal":
      return [];
    case "template":
      return value.parts;
    case "list":
      return value.items.flatMap(partsOf);
    case "map":
      return Object.values(value.entries).flatMap(partsOf);
  }
}

export function mapParts(value: Value, change: (part: Part) => Part | Part[]): Value {
  switch (value.kind) {
    case "literal":
      return value;
    case "template":
      return template(...value.parts.flatMap(change));
    case "list":
      return { kind: "list", items: value.items.map((item) => mapParts(item, change)) };
    case "map":
      return { kind: "map", entries: mapValues(value.entries, (entry) => mapParts(entry, change)) };
  }
}

/** Whether nothing is left for a later phase to fill in. */
export function isKnown(value: Value): boolean {
  return partsOf(value).every((part) => part.kind === "text" || part.kind === "data");
}

/** How data reads inside a longer string. */
export function textOf(data: Json): string {
  if (data === null) throw new UserError("A null value cannot be part of a text");
  return typeof data === "string" ? data : JSON.stringify(data);
}

/** Turns a value into plain data. `fill` supplies the parts that are neither text nor data. */
export function evaluate(value: Value, fill: (part: Exclude<Part, TextPart | DataPart>) => Json): Json {
  switch (value.kind) {
    case "literal":
      return value.value;
    case "list":
      return value.items.map((item) => evaluate(item, fill));
    case "map":
      return mapValues(value.entries, (entry) => evaluate(entry, fill));
    case "template": {
      const pieces = value.parts.map((part) =>
        part.kind === "text" ? part.text : part.kind === "data" ? part.value : fill(part),
      );
      return pieces.length === 1 ? (pieces[0] ?? null) : pieces.map(textOf).join("");
    }
  }
}

/** The value as people see it: what is not known yet reads as it was written, and secret data is masked. */
export function display(value: Value): Json {
  return evaluate(value, (part) => ("source" in part ? part.source : MASK));
}
