import * as z from "zod";
import { TokenSchema } from "../control/access/tokens.js";
import { UserSchema } from "../control/access/users.js";
import { ActorSchema, AuditEventSchema } from "../control/model/event.js";
import { RegistryViewSchema } from "../control/model/registry.js";
import { ReleaseSchema } from "../control/model/release.js";
import {
  ApprovalViewSchema,
  CommitSchema,
  DeploymentSchema,
  DiagnosticSchema,
  JobViewSchema,
  PipelineViewSchema,
  RunSummarySchema,
  RunViewSchema,
  StageViewSchema,
} from "../control/model/views.js";
import { ErrorBodySchema } from "./errors.js";
import { hasBody, pathFields } from "./http/request.js";
import type { Route } from "./route.js";

type Schema = z.core.JSONSchema.JSONSchema;

const json = (schema: unknown) => ({ "application/json": { schema } });

type Components = Record<string, unknown>;

/** Schemas that several routes share are named, so that a generated client has one type for each. */
const NAMES = new Map<unknown, string>([
  [ActorSchema, "Actor"],
  [ApprovalViewSchema, "Approval"],
  [AuditEventSchema, "AuditEvent"],
  [CommitSchema, "Commit"],
  [DeploymentSchema, "Deployment"],
  [DiagnosticSchema, "Diagnostic"],
  [ErrorBodySchema, "Error"],
  [JobViewSchema, "Job"],
  [PipelineViewSchema, "Pipeline"],
  [RegistryViewSchema, "Registry"],
  [ReleaseSchema, "Release"],
  [RunSummarySchema, "RunSummary"],
  [RunViewSchema, "Run"],
  [StageViewSchema, "Stage"],
  [TokenSchema, "Token"],
  [UserSchema, "User"],
]);

function convert(schema: z.ZodType, io: "input" | "output", components: Components): Schema {
  const {
    $schema: _dialect,
    $defs: _anyJson,
    ...converted
  } = z.toJSONSchema(schema, {
    io,
    unrepresentable: "any",
    override({ zodSchema, jsonSchema }) {
      // Later versions may add fields to a response, so clients must not reject unknown ones.
      if (io === "output" && jsonSchema.additionalProperties === false) delete jsonSchema.additionalProperties;
      const name = io === "output" ? NAMES.get(zodSchema) : undefined;
      if (name) jsonSchema["x-name"] = name;
    },
  });
  return JSON.parse(JSON.stringify(converted), (_key, value: Schema | null) => {
    // The only recursive type is "any JSON", which the empty schema says as well.
    if (value?.$ref?.startsWith("#/$defs/")) return {};
    const { "x-name": name, description, ...named } = value ?? {};
    if (typeof name !== "string") return value;
    components[name] = named;
    return { $ref: `#/components/schemas/${name}`, description };
  });
}

function operation(name: string, route: Route, components: Components): object {
  const { properties = {}, required = [] } = convert(route.input, "input", components);
  const inPath = pathFields(route);
  const inBody = (field: string) => hasBody(route) && !inPath.includes(field);
  const fields = Object.entries(properties);
  const body = {
    type: "object",
    properties: Object.fromEntries(fields.filter(([field]) => inBody(field))),
    required: required.filter(inBody),
    additionalProperties: false,
  };
  return {
    operationId: name,
    summary: route.summary,
    description: `Needs the role ${route.role}${route.needsSignIn ? ", and a sign-in: an API token is refused" : ""}.`,
    tags: [route.path.split("/")[2]],
    "x-role": route.role,
    parameters: fields
      .filter(([field]) => !inBody(field))
      .map(([field, schema]) => ({
        name: field,
        in: inPath.includes(field) ? "path" : "query",
        required: inPath.includes(field) || required.includes(field),
        ...(isStructured(schema) ? { content: json(schema) } : { schema }),
      })),
    ...(hasBody(route) && { requestBody: { required: body.required.length > 0, content: json(body) } }),
    responses: {
      200: { description: "Done", content: json(convert(route.output, "output", components)) },
      default: { description: "Not done", content: json({ $ref: "#/components/schemas/Error" }) },
    },
  };
}

function isStructured(schema: Schema | boolean): boolean {
  return (
    typeof schema === "object" && (schema.type === "object" || (schema.oneOf ?? schema.anyOf ?? []).some(isStructured))
  );
}

export function openApiDocument(routes: Record<string, Route>): object {
  const schemas: Components = {};
  convert(ErrorBodySchema, "output", schemas);
  const paths: Record<string, Record<string, object>> = {};
  for (const [name, route] of Object.entries(routes)) {
    paths[route.path] = { ...paths[route.path], [route.method.toLowerCase()]: operation(name, route, schemas) };
  }
  return {
    openapi: "3.1.0",
    info: { title: "Slipway", version: "1" },
    servers: [{ url: "/" }],
    security: [{ token: [] }],
    paths,
    components: { schemas, securitySchemes: { token: { type: "http", scheme: "bearer" } } },
  };
}
