import type { Json } from "../../base/json.js";
import type { Span } from "../report.js";
import { quote } from "../wording.js";

/** YAML with positions. Aliases and merges are resolved, so one node may have several parents. */
export type Node = Scalar | List | Mapping;

export interface Scalar extends Span {
  kind: "scalar";
  value: string | number | boolean | null;
  /** The value as it was typed: `True` for true. */
  text: string;
  style: "plain" | "quoted" | "block";
}

export interface List extends Span {
  kind: "list";
  items: Node[];
}

export interface Entry {
  key: Scalar;
  value: Node;
}

export interface Mapping extends Span {
  kind: "map";
  entries: Map<string, Entry>;
}

const WORDS = new Map<string, boolean | null>([
  ...["", "~", "null", "Null", "NULL"].map((word) => [word, null] as const),
  ...["true", "True", "TRUE"].map((word) => [word, true] as const),
  ...["false", "False", "FALSE"].map((word) => [word, false] as const),
]);

/** An unquoted scalar is a number only if it prints back as written, so `1.10` and `007` stay text. */
function plainValue(text: string): Scalar["value"] {
  const word = WORDS.get(text);
  if (word !== undefined) return word;
  const number = Number(text);
  return Number.isFinite(number) && String(number) === text ? number : text;
}

export function scalar(text: string, style: Scalar["style"], start: number, end: number): Scalar {
  return { kind: "scalar", value: style === "plain" ? plainValue(text) : text, text, style, start, end };
}

export function isNull(node: Node): boolean {
  return node.kind === "scalar" && node.value === null;
}

export function child(node: Node | undefined, key: string): Node | undefined {
  return node?.kind === "map" ? node.entries.get(key)?.value : undefined;
}

export function toJson(node: Node): Json {
  if (node.kind === "scalar") return node.value;
  if (node.kind === "list") return node.items.map(toJson);
  return Object.fromEntries(Array.from(node.entries, ([key, { value }]) => [key, toJson(value)]));
}

/** Describes a node for a message that says what was found. */
export function describeNode(node: Node): string {
  if (node.kind !== "scalar") return `a ${node.kind}`;
  return node.value === null ? "empty" : quote(node.text);
}

export function numberFrom(text: string): number | undefined {
  const number = /^[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?$/i.test(text.trim()) ? Number(text) : Number.NaN;
  return Number.isFinite(number) ? number : undefined;
}

export function booleanFrom(text: string): boolean | undefined {
  if (/^(true|yes|on)$/i.test(text.trim())) return true;
  return /^(false|no|off)$/i.test(text.trim()) ? false : undefined;
}

/** The choice that matches `text`, ignoring case. */
export function choiceFrom(text: string, choices: readonly string[]): string | undefined {
  if (choices.includes(text)) return text;
  return choices.find((choice) => choice.toLowerCase() === text.trim().toLowerCase());
}
