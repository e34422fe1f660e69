import type { core } from "zod";
import { safeParse } from "zod";
import type { Json } from "../../base/json.js";
import type { Report, Span } from "../report.js";
import type { Rule } from "../rules.js";
import { advice, listOf, nearMiss, quote } from "../wording.js";
import {
  booleanFrom,
  choiceFrom,
  describeNode,
  type Entry,
  isNull,
  type Mapping,
  type Node,
  numberFrom,
  type Scalar,
  toJson,
} from "./tree.js";

/** What could be read of a `T`: a faulty field is absent, records keep their order, and free-form values stay nodes. */
export type Draft<T> = unknown extends T
  ? Node
  : T extends (infer Item)[]
    ? Draft<Item>[]
    : T extends object
      ? string extends keyof T
        ? Map<string, Draft<T[keyof T]>>
        : { [Key in keyof T]?: Draft<Exclude<T[Key], undefined>> }
      : T;

/** The message for a key that is not in the schema but that people often write. */
export interface StrayKey {
  severity: "error" | "warning";
  rule: Rule;
  message: string;
  /** Required keys that are not reported as missing when this key is present. */
  replaces?: string[];
}

type Schema = core.$ZodType;

/** Where a value belongs, for messages. */
interface Slot {
  name: string;
  span: Span;
}

const strayKeys = new WeakMap<object, Map<string, StrayKey>>();
const origins = new WeakMap<object, Node>();

export function withStrayKeys<S extends Schema>(schema: S, keys: Record<string, StrayKey>): S {
  strayKeys.set(defOf(schema), new Map(Object.entries(keys)));
  return schema;
}

/** The node that a draft, or one of its fields or items, was read from. For a missing field, the draft's own node. */
export function nodeOf(draft: object, key?: string | number): Node {
  const node = origins.get(draft);
  if (!node) throw new Error("This value was not read from a file");
  if (node.kind === "list" && typeof key === "number") return node.items[key] ?? node;
  return (node.kind === "map" && typeof key === "string" && node.entries.get(key)?.value) || node;
}

/** The node of a field's key, if the file has the field, valid or not. */
export function keyOf(draft: object, key: string): Scalar | undefined {
  const node = nodeOf(draft);
  return node.kind === "map" ? node.entries.get(key)?.key : undefined;
}

/** A draft as plain data: what its file means, without its spelling. */
export function draftToJson(draft: unknown): Json {
  if (typeof draft !== "object" || draft === null) return (draft ?? null) as Json;
  if (Array.isArray(draft)) return draft.map(draftToJson);
  if (!origins.has(draft)) return toJson(draft as Node);
  const entries = draft instanceof Map ? [...draft] : Object.entries(draft);
  return Object.fromEntries(entries.map(([key, value]) => [key, draftToJson(value)]));
}

function defOf(schema: Schema): core.$ZodTypes["_zod"]["def"] {
  return (schema as core.$ZodTypes)._zod.def;
}

function expected(schema: Schema): string {
  const def = defOf(schema);
  if (def.type === "union") return def.options.map(expected).join(", or ");
  if (def.type === "enum") return listOf(Object.keys(def.entries), "or");
  const names: Record<string, string> = {
    string: "text",
    number: "a number",
    boolean: "true or false",
    array: "a list",
  };
  return names[def.type] ?? "a map";
}

/** Receives problems, and provides the file's text for quoting. */
type Findings = Pick<Report, "error" | "warning" | "text">;

class Conformer {
  constructor(private readonly report: Findings) {}

  read(schema: Schema, node: Node, slot: Slot): unknown {
    const def = defOf(schema);
    switch (def.type) {
      case "unknown":
        return node;
      case "optional":
        return isNull(node) ? undefined : this.read(def.innerType, node, slot);
      case "object":
        return this.object(schema, def.shape, node, slot);
      case "record":
        return this.record(def.valueType, node, slot);
      case "array":
        return this.list(schema, def.element, node, slot);
      case "union": {
        const wanted = node.kind === "map" ? "object" : node.kind === "scalar" ? typeof node.value : "array";
        const option =
          def.options.find((one) => defOf(one).type === wanted) ?? (node.kind === "scalar" && def.options[0]);
        return option ? this.read(option, node, slot) : this.mismatch(schema, node, slot);
      }
      default:
        return this.scalar(schema, node, slot);
    }
  }

  private mismatch(schema: Schema | string, node: Node, slot: Slot): undefined {
    const wanted = typeof schema === "string" ? schema : expected(schema);
    if (isNull(node)) {
      const isCut = /^: +#\w/.test(this.report.text.slice(slot.span.end, slot.span.end + 20));
      const help = isCut
        ? 'YAML takes "#" for the start of a comment, so put the value in quotes'
        : `It must be ${wanted}`;
      this.report.error(slot.span, "wrong-type", `${slot.name} is empty. ${help}.`);
    } else if (node.kind === "scalar" && node.text.includes("${{")) {
      this.report.error(node, "misplaced-expression", `${slot.name} cannot hold an expression. It must be ${wanted}.`);
    } else {
      const rule =
        node.kind === "scalar" && typeof schema !== "string" && defOf(schema).type === "enum"
          ? "invalid-value"
          : "wrong-type";
      this.report.error(
        node,
        rule,
        `${slot.name} must be ${wanted}, not ${describeNode(node)}.${this.bracketAdvice(wanted, node)}`,
      );
    }
    return undefined;
  }

  /** Explains that YAML reads `run: [ -f x ]` as a list. */
  private bracketAdvice(wanted: string, node: Node): string {
    const first = this.report.text.charAt(node.start);
    const isMeantAsText = wanted === "text" && node.kind !== "scalar" && "[{".includes(first);
    return isMeantAsText ? ` Text that starts with "${first}" needs quotes.` : "";
  }

  private scalar(schema: Schema, node: Node, slot: Slot): unknown {
    if (node.kind !== "scalar" || node.value === null) return this.mismatch(schema, node, slot);
    const def = defOf(schema);
    let value: unknown = node.text;
    if (def.type === "number") value = numberFrom(node.text);
    else if (def.type === "boolean") value = booleanFrom(node.text);
    else if (def.type === "enum") value = choiceFrom(node.text, Object.keys(def.entries));
    if (value === undefined) return this.mismatch(schema, node, slot);
    const issue = def.checks?.length ? safeParse(schema, value).error?.issues[0] : undefined;
    if (!issue) return value;
    if (node.text.includes("${{")) return this.mismatch(issue.message, node, slot);
    this.report.error(node, "invalid-value", `${slot.name} must be ${issue.message}, not ${describeNode(node)}.`);
    return undefined;
  }

  private list(schema: Schema, element: Schema, node: Node, slot: Slot): unknown[] | undefined {
    const takesOne = node.kind === "scalar" && !isNull(node) && defOf(element).type !== "object";
    if (node.kind !== "list" && !takesOne) return this.mismatch(schema, node, slot);
    const given = node.kind === "list" ? node.items : [node];
    // The only check that the formats put on a list is that it has an item.
    if (given.length === 0 && defOf(schema).checks?.length) {
      this.report.error(node, "invalid-value", `${slot.name} is empty. It needs at least one item.`);
    }
    const name =
      defOf(element).type === "object" ? slot.name.replace(/^"(.*?)s?"$/, "This $1") : `An item of ${slot.name}`;
    const values: unknown[] = [];
    const items: Node[] = [];
    for (const item of given) {
      const value = this.read(element, item, { name, span: item });
      if (value === undefined) continue;
      values.push(value);
      items.push(item);
    }
    origins.set(values, { kind: "list", items, start: node.start, end: node.end });
    return values;
  }

  private record(valueSchema: Schema, node: Node, slot: Slot): Map<string, unknown> | undefined {
    if (node.kind !== "map") return this.mismatch("a map of names to values", node, slot);
    const values = new Map<string, unknown>();
    for (const [name, entry] of node.entries) {
      let value = this.read(valueSchema, entry.value, { name: quote(name), span: entry.key });
      if (value === undefined && defOf(valueSchema).type === "object") {
        // Keep the name, so that references to it are not reported as well.
        value = {};
        origins.set(value as object, entry.value);
      }
      values.set(name, value);
    }
    origins.set(values, node);
    return values;
  }

  private object(schema: Schema, shape: core.$ZodShape, node: Node, slot: Slot): object | undefined {
    if (node.kind !== "map" && !isNull(node)) return this.mismatch(schema, node, slot);
    const fields: Record<string, unknown> = {};
    const entries = new Map<string, Entry>();
    const excused: string[] = [];
    for (const [written, entry] of node.kind === "map" ? node.entries : []) {
      const name = Object.hasOwn(shape, written) ? written : this.unknownKey(schema, shape, entry.key, excused);
      const field = name === undefined ? undefined : shape[name];
      if (name === undefined || !field || (name !== written && (node as Mapping).entries.has(name))) continue;
      entries.set(name, entry);
      const value = this.read(field, entry.value, { name: `"${name}"`, span: entry.key });
      if (value !== undefined) fields[name] = value;
    }
    for (const name in shape) {
      if (entries.has(name) || shape[name]?._zod.def.type === "optional" || excused.includes(name)) continue;
      this.report.error(slot.span, "missing-key", `${slot.name} lacks the required key "${name}".`);
    }
    origins.set(fields, { kind: "map", entries, start: node.start, end: node.end });
    return fields;
  }

  /** Reports an unknown key. Returns the key that was probably meant, which then counts as present. */
  private unknownKey(schema: Schema, shape: core.$ZodShape, key: Scalar, excused: string[]): string | undefined {
    if (key.text.startsWith("x-")) return undefined;
    const stray = strayKeys.get(defOf(schema))?.get(key.text);
    if (stray) {
      this.report[stray.severity](key, stray.rule, stray.message);
      excused.push(...(stray.replaces ?? []));
      return undefined;
    }
    const known = Object.keys(shape);
    const meant = nearMiss(key.text, known);
    const help = advice(key.text, known, "keys here");
    if (key.text.includes("${{")) this.report.error(key, "misplaced-expression", "A key cannot hold an expression.");
    else if (meant) this.report.error(key, "unknown-key", `Unknown key ${quote(key.text)}. ${help}`);
    else this.report.warning(key, "unknown-key", `Unknown key ${quote(key.text)} is ignored. ${help}`);
    return meant;
  }
}

/** Reads a tree as `schema` describes it, as leniently as is safe, and reports everything that does not fit. */
export function conform<S extends Schema>(
  schema: S,
  node: Node,
  name: string,
  report: Findings,
): Draft<core.output<S>> | undefined {
  return new Conformer(report).read(schema, node, { name, span: node }) as Draft<core.output<S>> | undefined;
}
