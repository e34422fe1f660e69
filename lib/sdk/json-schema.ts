import * as z from "zod";
import type { ParamsSchema } from "./steps.js";

// Synthesis refuses a pipeline whose params break this schema, so it must never be stricter than the step:
// it describes what the author writes, before parsing, and says `{}` wherever that cannot be told.

type JsonSchema = Record<string, unknown>;

interface Zod4Node {
  zodSchema: { _zod: { def: { type: string; coerce?: boolean; catchall?: unknown; in?: Zod4Node["zodSchema"] } } };
  jsonSchema: JsonSchema;
}

function adjustZod4({ zodSchema, jsonSchema }: Zod4Node): void {
  const { type, coerce, catchall, in: first } = zodSchema._zod.def;
  if (coerce || type === "catch" || first?._zod.def.type === "transform") {
    for (const key of Object.keys(jsonSchema)) if (key !== "description") delete jsonSchema[key];
  } else if (type === "object" && catchall === undefined) {
    // The step drops unknown keys, so let synthesis warn of them.
    jsonSchema.additionalProperties = false;
  }
}

function fromZod4(schema: ParamsSchema & { toJSONSchema?(options: object): JsonSchema }): JsonSchema {
  const options = { io: "input", unrepresentable: "any", override: adjustZod4 };
  // The method exists from Zod 4.2, and belongs to the copy of Zod that made the schema.
  return schema.toJSONSchema?.(options) ?? z.toJSONSchema(schema as z.ZodType, options as object);
}

interface Zod3 {
  description?: string;
  shape: Record<string, Zod3>;
  isOptional(): boolean;
  _def: Record<"innerType" | "schema" | "type" | "in" | "valueType" | "catchall", Zod3> & {
    typeName: string;
    coerce?: boolean;
    checks?: { kind: string; value: number; inclusive?: boolean }[];
    effect: { type: string };
    unknownKeys: string;
    options: Iterable<Zod3>;
    values: unknown[];
    value: unknown;
    defaultValue(): unknown;
  };
}

function zod3Number({ checks = [] }: Zod3["_def"]): JsonSchema {
  const described: JsonSchema = { type: "number" };
  for (const { kind, value, inclusive } of checks) {
    if (kind === "int") described.type = "integer";
    if (kind === "min") described[inclusive ? "minimum" : "exclusiveMinimum"] = value;
    if (kind === "max") described[inclusive ? "maximum" : "exclusiveMaximum"] = value;
  }
  return described;
}

function isRequired(field: Zod3): boolean {
  try {
    return !field.isOptional();
  } catch {
    // Zod tests for optional by parsing `undefined`, which runs the author's code and may throw.
    return false;
  }
}

function zod3Object({ shape, _def }: Zod3, describe: (inner: Zod3) => JsonSchema): JsonSchema {
  const fields = Object.entries(shape);
  const keepsOthers = _def.unknownKeys === "passthrough" || _def.catchall._def.typeName !== "ZodNever";
  return {
    type: "object",
    properties: Object.fromEntries(fields.map(([name, field]) => [name, describe(field)])),
    required: fields.filter(([, field]) => isRequired(field)).map(([name]) => name),
    additionalProperties: keepsOthers,
  };
}

function zod3Shape(schema: Zod3, describe: (inner: Zod3) => JsonSchema): JsonSchema {
  const def = schema._def;
  switch (def.typeName) {
    case "ZodString":
      return { type: "string" };
    case "ZodNumber":
      return zod3Number(def);
    case "ZodBoolean":
      return { type: "boolean" };
    case "ZodLiteral":
      return ["string", "number", "boolean"].includes(typeof def.value) ? { const: def.value } : {};
    case "ZodEnum":
      return { type: "string", enum: def.values };
    case "ZodArray":
      return { type: "array", items: describe(def.type) };
    case "ZodRecord":
      return { type: "object", additionalProperties: describe(def.valueType) };
    case "ZodObject":
      return zod3Object(schema, describe);
    case "ZodUnion":
    case "ZodDiscriminatedUnion":
      return { anyOf: [...def.options].map(describe) };
    case "ZodNullable":
      return { anyOf: [describe(def.innerType), { type: "null" }] };
    case "ZodDefault":
      return { ...describe(def.innerType), default: def.defaultValue() };
    case "ZodOptional":
    case "ZodReadonly":
      return describe(def.innerType);
    case "ZodBranded":
      return describe(def.type);
    case "ZodPipeline":
      return describe(def.in);
    case "ZodEffects":
      return def.effect.type === "preprocess" ? {} : describe(def.schema);
    default:
      return {};
  }
}

/** Zod 3 has no JSON Schema export of its own. */
function fromZod3(schema: Zod3): JsonSchema {
  return { ...(schema._def.coerce ? {} : zod3Shape(schema, fromZod3)), description: schema.description };
}

export function paramsJsonSchema(schema: ParamsSchema): JsonSchema {
  try {
    return JSON.parse(JSON.stringify("_zod" in schema ? fromZod4(schema) : fromZod3(schema as unknown as Zod3)));
  } catch {
    return {};
  }
}
