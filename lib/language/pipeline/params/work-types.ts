import * as z from "zod";
import { isJsonObject, type Json, type JsonObject, mapValues } from "../../../base/json.js";
import { type CustomStepSpec, customType, type StepCatalog, type StepSpec } from "../../../plan/catalog.js";
import type { RegistryPin } from "../../../plan/plan.js";
import type { Reporter, Span } from "../../report.js";
import { advice, listOf, nearMiss, quote } from "../../wording.js";

/** What synthesis needs to know about a built-in or custom type. */
export interface WorkType extends Omit<StepSpec, "params" | "summary" | "iam" | "vendorParams"> {
  params: ReadonlyMap<string, { schema: z.core.$ZodType; required: boolean }>;
  /** Set for a custom step, whose params are never converted. `isOpen` means that any name is a param. */
  custom?: { pin: RegistryPin | undefined; isOpen: boolean };
}

const UNSUPPORTED = /^DEVRAMPS:(CODEDEPLOY|EC2):/;
const CUSTOM_TIMEOUT_MINUTES = 24 * 60;

const builtInTypes = new WeakMap<StepSpec, WorkType>();
const customTypes = new WeakMap<CustomStepSpec, WorkType>();

function cached<K extends object>(cache: WeakMap<K, WorkType>, key: K, make: () => WorkType): WorkType {
  const type = cache.get(key) ?? make();
  cache.set(key, type);
  return type;
}

function comparable(type: string): string {
  return type
    .trim()
    .toUpperCase()
    .replace(/^SLIPWAY:/, "DEVRAMPS:");
}

function builtInType(spec: StepSpec): WorkType {
  return cached(builtInTypes, spec, () => {
    const fields = Object.entries<z.core.$ZodType>(spec.params.shape);
    return {
      ...spec,
      params: new Map(
        fields.map(([name, schema]) => [name, { schema, required: !z.safeParse(schema, undefined).success }]),
      ),
    };
  });
}

/**
 * Loosens a registry's schema, which describes parsed params and so forbids extra keys that the step accepts. Also
 * drops a `format` that comes with a `pattern`, because only the pattern reflects the step's own options.
 */
function loosened(schema: Json, isProperties = false): Json {
  if (Array.isArray(schema)) return schema.map((item) => loosened(item));
  if (!isJsonObject(schema)) return schema;
  if (isProperties) return mapValues(schema, (property) => loosened(property));
  const kept = Object.entries(schema).filter(
    ([key, value]) =>
      !(key === "additionalProperties" && value === false) && !(key === "format" && "pattern" in schema),
  );
  return Object.fromEntries(
    kept.map(([key, value]) => [
      key === "oneOf" ? "anyOf" : key,
      ["default", "const", "enum"].includes(key) ? value : loosened(value, key === "properties" || key === "$defs"),
    ]),
  );
}

function customParams(whole: JsonObject): WorkType["params"] {
  const { properties, required, $defs } = whole;
  const names = new Set([
    ...Object.keys(isJsonObject(properties) ? properties : {}),
    ...(Array.isArray(required) ? required.map(String) : []),
  ]);
  return new Map(
    Array.from(names, (name) => {
      const declared = isJsonObject(properties) ? properties[name] : undefined;
      const property = isJsonObject(declared) ? declared : {};
      const isRequired = Array.isArray(required) && required.includes(name) && !("default" in property);
      return [name, { schema: zodFrom({ ...property, ...($defs && { $defs }) }), required: isRequired }];
    }),
  );
}

function zodFrom(schema: JsonObject): z.core.$ZodType {
  try {
    // `#` refers to the schema of all params, which cannot be resolved from one param's schema.
    return JSON.stringify(schema).includes('"$ref":"#"')
      ? z.unknown()
      : z.fromJSONSchema(loosened(schema) as JsonObject);
  } catch {
    // What zod cannot express is left to the step, which checks its params itself.
    return z.unknown();
  }
}

function customWorkType(type: string, spec?: CustomStepSpec): WorkType {
  const schema = spec?.paramsJsonSchema ?? {};
  return {
    type,
    role: "step",
    params: customParams(schema),
    outputs: "any",
    compute: "task",
    needsAws: false,
    timeoutMinutes: CUSTOM_TIMEOUT_MINUTES,
    custom: {
      pin: spec?.pin,
      isOpen: !isJsonObject(schema.properties) || (schema.additionalProperties ?? false) !== false,
    },
  };
}

function findCustom(written: string, span: Span, { custom }: StepCatalog, report: Reporter): WorkType | undefined {
  const type = customType(written.trim());
  if (!custom) {
    report.warning(
      span,
      "unknown-type",
      `${type} is not checked, because no step registry is known here. Give its folder with --registry.`,
    );
    return customWorkType(type);
  }
  const spec = custom.find(({ pin }) => customType(pin.declaredType) === type);
  if (spec) return cached(customTypes, spec, () => customWorkType(type, spec));
  const known = custom.map(({ pin }) => customType(pin.declaredType));
  const help =
    known.length > 0
      ? advice(type, known, "custom types")
      : "No step registry is known: give one with --registry, or add one with `slipway registry add`.";
  report.error(span, "unknown-type", `Unknown custom step type ${quote(written)}. ${help}`);
  return undefined;
}

export function findType(
  written: string,
  span: Span,
  use: "step" | "artifact",
  catalog: StepCatalog,
  report: Reporter,
): WorkType | undefined {
  const type = comparable(written);
  if (use === "step" && type.startsWith("CUSTOM:")) return findCustom(written, span, catalog, report);
  const fits = ({ role }: StepSpec) => (use === "step" ? role === "step" : role === "image" || role === "bundle");
  const spec = catalog.builtIn.find((one) => [one.type, ...(one.typeAliases ?? [])].map(comparable).includes(type));
  if (spec && fits(spec)) return builtInType(spec);

  if (spec?.role === "internal") {
    report.error(
      span,
      "unknown-type",
      `${spec.type} is internal: Slipway mirrors artifacts by itself. Remove this ${use}.`,
    );
  } else if (spec) {
    const place = use === "step" ? "artifacts" : "steps";
    report.error(
      span,
      "unknown-type",
      `${spec.type} is not ${use === "step" ? "a step" : "an artifact"} type. It belongs under "${place}".`,
    );
  } else if (UNSUPPORTED.test(type)) {
    report.error(
      span,
      "unsupported",
      `${quote(written)} is not supported: Slipway has no CodeDeploy or EC2 steps. Use SLIPWAY:SCRIPT:RUN or a custom step.`,
    );
  } else {
    const known = catalog.builtIn.filter(fits).map((one) => one.type);
    const near = nearMiss(type, known.map(comparable));
    const likely = known.find((one) => comparable(one) === near);
    report.error(
      span,
      "unknown-type",
      `Unknown ${use} type ${quote(written)}.${likely ? ` Did you mean "${likely}"?` : ""} Known types: ${listOf(known)}.`,
    );
  }
  return undefined;
}
