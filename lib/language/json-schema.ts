import * as z from "zod";
import { isJsonObject, type Json, type JsonObject, mapValues } from "../base/json.js";
import type { StepSpec } from "../plan/catalog.js";
import { blueprintSchema } from "./blueprint/schema.js";
import { pipelineSchema, settings } from "./pipeline/schema.js";

const DRAFT = "http://json-schema.org/draft-07/schema#";
const EXPRESSION = { type: "string", pattern: "\\$\\{\\{" };

/** Widens a schema to what Slipway's reader accepts: unquoted text, one item for a list, and keys that hold anchors. */
function widen(schema: JsonObject): void {
  if (schema.type === "string" && !schema.enum) schema.type = ["string", "number", "boolean"];
  if (schema.type === "array" && isJsonObject(schema.items) && schema.items.type !== "object")
    schema.type = ["array", "string"];
  if (schema.type === "object" && schema.properties) {
    Object.assign(schema, { additionalProperties: false, patternProperties: { "^x-": {}, "^<<$": {} } });
  }
}

function convert(schema: z.core.$ZodType): JsonObject {
  const { $schema: _draft, ...converted } = z.toJSONSchema(schema, {
    target: "draft-7",
    io: "input",
    unrepresentable: "any",
    override: ({ jsonSchema }) => widen(jsonSchema as JsonObject),
  });
  return converted as JsonObject;
}

function subschema(schema: JsonObject, path: string): JsonObject {
  const found = path
    .split("/")
    .reduce<Json | undefined>((parent, key) => (isJsonObject(parent) ? parent[key] : undefined), schema);
  if (!isJsonObject(found)) throw new Error(`The schema has no ${path}`);
  return found;
}

function spellings({ type, typeAliases = [] }: StepSpec): string[] {
  return [type, ...typeAliases].flatMap((name) =>
    ["DEVRAMPS:", "SLIPWAY:"].map((prefix) => name.replace(/^\w+:/, prefix)),
  );
}

function paramsOf(spec: StepSpec): JsonObject {
  const schema = convert(spec.params);
  const own = {
    ...subschema(schema, "properties"),
    ...(spec.compute !== "control" && { timeout_minutes: convert(settings.timeout_minutes) }),
  };
  const properties = mapValues(own, (property): JsonObject => {
    const { description = "", ...form } = isJsonObject(property) ? property : {};
    return { description, anyOf: [form, EXPRESSION] };
  });
  const aliases = Object.entries(spec.paramAliases ?? {});
  // Zod's own `required` list misses a union that has a preprocessed member.
  const demanded = Object.entries(spec.params.shape).filter(([, field]) => !z.safeParse(field, undefined).success);
  const required = demanded.map(([name]) => ({
    anyOf: [name, ...aliases.filter(([, canonical]) => canonical === name).map(([alias]) => alias)].map((one) => ({
      required: [one],
    })),
  }));
  return {
    ...schema,
    description: spec.summary,
    properties: {
      ...properties,
      ...Object.fromEntries(aliases.map(([alias, canonical]) => [alias, properties[canonical] ?? {}])),
    },
    required: [],
    ...(required.length > 0 && { allOf: required }),
  };
}

/** Ties a step's or artifact's `params` to its `type`. */
function addTypes(task: JsonObject, specs: StepSpec[], others: JsonObject[]): void {
  const named = specs.map((spec) => ({
    enum: [spec.type, ...spellings(spec).filter((name) => name !== spec.type)],
    description: spec.summary,
  }));
  subschema(task, "properties").type = {
    description: subschema(task, "properties/type").description ?? "",
    anyOf: [...named, ...others],
  };
  task.allOf = specs.map((spec) => ({
    if: { required: ["type"], properties: { type: { enum: spellings(spec) } } },
    // biome-ignore lint/suspicious/noThenProperty: it is JSON Schema's keyword.
    then: { properties: { params: paramsOf(spec), ...(spec.compute === "control" && { retry: false }) } },
  }));
}

export function blueprintJsonSchema(): JsonObject {
  return { $schema: DRAFT, title: "Slipway blueprint", ...convert(blueprintSchema) };
}

export function pipelineJsonSchema(specs: readonly StepSpec[]): JsonObject {
  const schema: JsonObject = { $schema: DRAFT, title: "Slipway pipeline", ...convert(pipelineSchema) };
  const body = subschema(schema, "properties/pipeline/properties");
  addTypes(
    subschema(body, "steps/items"),
    specs.filter(({ role }) => role === "step"),
    [{ type: "string", pattern: "^CUSTOM:" }],
  );
  addTypes(
    subschema(body, "artifacts/additionalProperties"),
    specs.filter(({ role }) => role === "image" || role === "bundle"),
    [],
  );
  return schema;
}
