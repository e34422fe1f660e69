import type { core } from "zod";
import { isJsonObject, type Json, mapValues } from "../../../base/json.js";
import { display, isKnown, literal, type Part, textOf, type Value } from "../../../plan/value.js";
import { booleanFrom, child, choiceFrom, type Node, numberFrom } from "../../yaml/tree.js";
import { collection, data } from "./resolve.js";

type Schema = core.$ZodType;
type Def = core.$ZodTypes["_zod"]["def"];

/** The forms that a schema accepts, without its wrappers. */
function formsOf(schema: Schema): Def[] {
  const def = (schema as core.$ZodTypes)._zod.def;
  if (def.type === "union") return def.options.flatMap(formsOf);
  if (def.type === "pipe") return formsOf(def.in._zod.def.type === "transform" ? def.out : def.in);
  if (def.type === "nullable") return [...formsOf(def.innerType), { type: "null" }];
  return "innerType" in def ? formsOf(def.innerType) : [def];
}

/** Turns a literal list or map into a `list` or `map` value. Its members stay literals or data. */
export function opened(value: Value): Value {
  const isData = value.kind === "template" && value.parts.length === 1 && value.parts[0]?.kind === "data";
  if (value.kind !== "literal" && !isData) return value;
  const [json, wrap] = [display(value), isData ? data : literal];
  if (Array.isArray(json)) return { kind: "list", items: json.map(wrap) };
  return isJsonObject(json) ? { kind: "map", entries: mapValues(json, wrap) } : value;
}

/** Whether even the value's type is unknown until a later phase. */
export function isWhollyUnknown(value: Value): boolean {
  return value.kind === "template" && value.parts.length === 1 && !isKnown(value);
}

export function nodeAt(node: Node | undefined, key: PropertyKey): Node | undefined {
  return node?.kind === "list" && typeof key === "number" ? node.items[key] : child(node, String(key));
}

function convertScalar(json: string | number | boolean, form: Def): Json | undefined {
  const text = String(json);
  if (form.type === "string") return text;
  if (form.type === "number") return /^-?\d{16,}$/.test(text) ? undefined : numberFrom(text);
  if (form.type === "boolean") return booleanFrom(text);
  return form.type === "enum" ? choiceFrom(text, Object.values(form.entries).map(String)) : undefined;
}

function coerceScalar(forms: Def[], value: Value, node: Node | undefined, isStrict: boolean): Value {
  const json = isKnown(value) ? display(value) : undefined;
  const fits = (form: Def) =>
    form.type === (typeof json === "undefined" ? "string" : typeof json) ||
    form.type === "unknown" ||
    form.type === "any";
  const [preferred] = forms;
  if (json === null || typeof json === "object") return value;
  if (preferred?.type === "array" && !isStrict)
    return collection({ kind: "list", items: [coerce(preferred.element, value, node, false)] });
  if (forms.some(fits)) return value;
  // A custom step's params are converted only as YAML would: unquoted, `1.50` is a number and `yes` is true.
  const isUnquoted =
    value.kind === "literal" && typeof json === "string" && node?.kind === "scalar" && node.style === "plain";
  const targets = isStrict
    ? forms.filter(({ type }) => isUnquoted && (type === "number" || type === "boolean"))
    : forms;
  for (const form of targets) {
    const converted = json === undefined ? undefined : convertScalar(json, form);
    if (converted !== undefined)
      return converted === json ? value : (value.kind === "literal" ? literal : data)(converted);
  }
  const list = targets.find((form) => form.type === "array");
  return list ? collection({ kind: "list", items: [coerce(list.element, value, node, isStrict)] }) : value;
}

/** Converts a value to the type that `schema` wants, wherever nothing is lost. */
export function coerce(schema: Schema, value: Value, node: Node | undefined, isStrict: boolean): Value {
  if (isWhollyUnknown(value)) return value;
  const forms = formsOf(schema);
  const open = forms.some(({ type }) => type === "unknown") ? undefined : opened(value);
  if (open?.kind === "list") {
    const form = forms.find((one) => one.type === "array");
    const items = open.items.map((item, index) =>
      form ? coerce(form.element, item, nodeAt(node, index), isStrict) : item,
    );
    return items.every((item, index) => item === open.items[index]) ? value : collection({ kind: "list", items });
  }
  if (open?.kind === "map") {
    const [form, other] = forms.filter((one) => one.type === "record" || one.type === "object");
    const entries = mapValues(open.entries, (entry, key) => {
      const field =
        form?.type === "record" ? form.valueType : form && Object.hasOwn(form.shape, key) ? form.shape[key] : undefined;
      return field && !other ? coerce(field, entry, nodeAt(node, key), isStrict) : entry;
    });
    return Object.entries(entries).every(([key, entry]) => entry === open.entries[key])
      ? value
      : collection({ kind: "map", entries });
  }
  return open ? coerceScalar(forms, value, node, isStrict) : value;
}

function textParts(value: Value): Part[] {
  if (value.kind === "template") return value.parts;
  return value.kind === "literal" ? [{ kind: "text", text: textOf(value.value ?? "") }] : [];
}

/** Makes one script of a list of lines. */
export function joinLines(value: Value): Value {
  const open = opened(value);
  if (open.kind !== "list") return value;
  const parts = open.items.flatMap((line, index): Part[] => [
    ...(index ? [{ kind: "text", text: "\n" } as const] : []),
    ...textParts(line),
  ]);
  return parts.every((part) => part.kind === "text")
    ? literal(parts.map(({ text }) => text).join(""))
    : { kind: "template", parts };
}

/** Reads a map, or a list of `KEY=value`. Undefined unless every name is known. */
export function assignmentsOf(value: Value): Record<string, Value> | undefined {
  const open = opened(value);
  if (open.kind === "map") return open.entries;
  const entries = (open.kind === "list" ? open.items : [open]).map((item): [string, Value] | undefined => {
    const [first, ...rest] = textParts(item);
    const head = first?.kind === "text" ? first.text : first?.kind === "data" ? first.value : undefined;
    const [, name, text = ""] = (typeof head === "string" && /^([^=]+)=(.*)$/s.exec(head)) || [];
    if (name === undefined) return undefined;
    return [
      name,
      item.kind === "literal" ? literal(text) : { kind: "template", parts: [{ kind: "data", value: text }, ...rest] },
    ];
  });
  return entries.every((entry) => entry !== undefined) ? Object.fromEntries(entries) : undefined;
}
