import { messageOf } from "../../base/errors.js";
import type { Json } from "../../base/json.js";
import type { Reporter } from "../report.js";
import type { InputSpec } from "../types.js";
import { advice, listOf, quote } from "../wording.js";
import { keyOf, nodeOf } from "../yaml/conform.js";
import { booleanFrom, describeNode, numberFrom } from "../yaml/tree.js";
import { compilePattern, matchesPattern } from "./input-pattern.js";
import type { BlueprintDraft, InputDraft } from "./schema.js";

function wanted({ type, options = [], pattern }: InputSpec): string {
  if (type === "choice") return listOf(options.map(quote), "or");
  const kind = { string: "text", number: "a number", boolean: "true or false" }[type];
  return pattern === undefined ? kind : `${kind} that matches /${pattern}/`;
}

function convert(input: InputSpec, text: string): Json | undefined {
  if (input.pattern !== undefined && text !== "" && !matchesPattern(input.pattern, text)) return undefined;
  switch (input.type) {
    case "string":
      return text;
    case "choice":
      return input.options?.includes(text) ? text : undefined;
    case "boolean":
      return text === "true" || text === "false" ? text === "true" : undefined;
    case "number": {
      const number = numberFrom(text);
      // A long id would lose its last digits as a number.
      return /^-?\d+$/.test(text) && !Number.isSafeInteger(number) ? text : number;
    }
  }
}

function readPattern({ name, type }: InputSpec, draft: InputDraft, report: Reporter): Pick<InputSpec, "pattern"> {
  const { pattern } = draft;
  if (pattern === undefined) return {};
  if (type === "boolean" || type === "choice") {
    report.warning(keyOf(draft, "pattern"), "no-effect", `"pattern" has no effect on a ${type} input.`);
    return {};
  }
  try {
    compilePattern(pattern);
    return { pattern };
  } catch (error) {
    const message = `The pattern of the input ${quote(name)} cannot be read. ${messageOf(error)}.`;
    report.error(nodeOf(draft, "pattern"), "invalid-input", message);
    return {};
  }
}

function readInput(name: string, draft: InputDraft, inputs: object, report: Reporter): InputSpec {
  const { type = "string", required = false, options, description } = draft;
  const input: InputSpec = { name, type, required, ...(description !== undefined && { description }) };
  if (!draft.type && keyOf(draft, "type")) return input;
  Object.assign(input, readPattern(input, draft, report));
  if (type === "choice") {
    if (!options?.length) {
      report.error(
        keyOf(inputs, name),
        "invalid-input",
        `The input ${quote(name)} is a choice, so it needs "options" with at least one value.`,
      );
      return input;
    }
    input.options = options;
  } else if (options) {
    report.warning(
      keyOf(draft, "options"),
      "no-effect",
      `"options" has no effect on a ${type} input. Add "type: choice".`,
    );
  }
  const node = draft.default;
  if (!node || (node.kind === "scalar" && node.text === "" && type !== "string")) return input;
  const value =
    node.kind !== "scalar" ? undefined : type === "boolean" ? booleanFrom(node.text) : convert(input, node.text);
  if (value !== undefined) return { ...input, default: value };
  report.error(
    nodeOf(draft, "default"),
    "invalid-input",
    `The default of the input ${quote(name)} must be ${wanted(input)}, not ${describeNode(node)}.`,
  );
  return input;
}

export function readInputs({ inputs }: BlueprintDraft, report: Reporter): Map<string, InputSpec> {
  const specs = new Map<string, InputSpec>();
  if (inputs) for (const [name, draft] of inputs) specs.set(name, readInput(name, draft, inputs, report));
  return specs;
}

/** Gives every declared input its value for one launch. */
export function launchInputs(
  specs: ReadonlyMap<string, InputSpec>,
  draft: BlueprintDraft,
  given: Record<string, Json>,
  report: Reporter,
): Map<string, Json> {
  for (const name of Object.keys(given)) {
    if (!specs.has(name))
      report.error(
        undefined,
        "unknown-input",
        `The blueprint has no input ${quote(name)}. ${advice(name, specs.keys(), "inputs")}`,
      );
  }
  const values = new Map<string, Json>();
  for (const [name, input] of specs) {
    const span = draft.inputs && keyOf(draft.inputs, name);
    const raw = (Object.hasOwn(given, name) ? given[name] : undefined) ?? undefined;
    // A form sends an untouched field as empty text.
    const isUnset =
      raw === undefined || (raw === "" && (input.type !== "string" || input.required) && !input.options?.includes(""));
    const value = isUnset ? input.default : typeof raw === "object" ? undefined : convert(input, String(raw));
    if (value === undefined && !isUnset) {
      const found = quote(typeof raw === "string" ? raw : JSON.stringify(raw));
      report.error(span, "invalid-input", `The input ${quote(name)} must be ${wanted(input)}, not ${found}.`);
    } else if (value === undefined && input.required) {
      report.error(span, "missing-input", `The input ${quote(name)} is required. Give it ${wanted(input)}.`);
    }
    values.set(name, value ?? (input.type === "boolean" ? false : ""));
  }
  return values;
}
