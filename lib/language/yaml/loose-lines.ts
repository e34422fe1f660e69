import type { Report, Span } from "../report.js";
import type { Node } from "./tree.js";

// Blueprints in the wild hold lines such as `run: echo "Using: $X"`, which are not valid YAML.

export interface LooseLine extends Span {
  key: string;
}

const LINE = /^([ -]*(run|name|description):[ \t]+)(\S[^\n]*)/gm;

/** Commands that begin like a YAML collection or quoted text, and continue after it closes. */
const COMMAND_WITH_INDICATOR = [
  /^\[\[? .* \]\]? *[&|;]/,
  /^\{ .*; *\} *[&|;<>\d]/,
  /^("[^"\\]*"|'[^']*'(?!'))[ \t]*[^\s#,\]}]/,
  /^! /,
  /^& /,
];

function isLoose(key: string, value: string): boolean {
  if (key === "run" && COMMAND_WITH_INDICATOR.some((shape) => shape.test(value))) return true;
  if (/^(\[[^\]]*\]|"[^"\\]*")[ \t]+[^\s#,\]}]/.test(value) || /^[@`%]/.test(value)) return true;
  return !/^["'[{|>&*!#]/.test(value) && /:(\s|$)/.test(value.split(/\s#/, 1)[0] ?? "");
}

/** Judges each line alone, so it also finds lines inside block scalars. */
export function findLooseLines(text: string): LooseLine[] {
  const found: LooseLine[] = [];
  for (const { 1: head = "", 2: key = "", 3: rest = "", index } of text.matchAll(LINE)) {
    const value = rest.trimEnd();
    if (isLoose(key, value)) found.push({ key, start: index + head.length, end: index + head.length + value.length });
  }
  return found;
}

/** Blanks out the characters that YAML would reject. Keeps positions, and quotes and brackets that may end a value. */
export function maskLines(text: string, lines: LooseLine[]): string {
  let masked = "";
  for (const { start, end } of lines)
    masked += text.slice(masked.length, start) + text.slice(start, end).replace(/^.|[:#]/g, "x");
  return masked + text.slice(masked.length);
}

/** Warns of `run: echo "a #1"`, which YAML cuts to `echo "a` because the rest is a comment. */
export function warnOfCutCommand(node: Node, report: Report): void {
  if (node.kind !== "scalar" || node.style !== "plain" || !report.text.startsWith(" #", node.end)) return;
  if (!/["']/.test(node.text.replace(/\\.|"(?:[^"\\]|\\.)*"|'[^']*'/g, ""))) return;
  const message =
    'YAML takes " #" for the start of a comment, which cuts this command inside its quotes. Put it on the next line after "|".';
  report.warning({ start: node.end + 1, end: node.end + 2 }, "unquoted-text", message);
}
