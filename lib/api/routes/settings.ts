import * as z from "zod";
import { Invalid } from "../../base/errors.js";
import { LimitSchema } from "../../control/model/role.js";
import { deleteSecret, limitSecret, listSecrets, setSecret } from "../../control/settings/secrets.js";
import { deleteVariable, listVariables, setVariable } from "../../control/settings/variables.js";
import { limitWarnings } from "../../control/views/limits.js";
import type { Scope } from "../../plan/scope.js";
import { defineRoute } from "../route.js";
import { aboutScope } from "../subjects.js";
import { Done, done, Name, ProjectName } from "./fields.js";

/** Secrets Manager's limit. */
const MAX_VALUE_BYTES = 65_536;

const ScopeInput = z.object({
  stage: z
    .string()
    .regex(/^[a-z0-9-]{1,100}$/, "must be a stage's name")
    .optional()
    .describe("For `stage_secret()`, in every pipeline or in the one named."),
  project: ProjectName.optional(),
  pipeline: Name.optional().describe(
    "With `project`: a secret that only this pipeline reads, in place of the shared one.",
  ),
  environment: Name.optional().describe("With `project`. With none of these fields, the scope is global."),
});
const Entry = ScopeInput.extend({
  name: z
    .string()
    .regex(/^[A-Za-z_][\w.-]{0,199}$/, "must be letters, digits and `_.-`, starting with a letter or `_`"),
});
const Value = z.string().refine((text) => Buffer.byteLength(text) <= MAX_VALUE_BYTES, "must fit in 64 KiB");

const LimitedTo = z.array(LimitSchema).min(1).max(200).describe("The pipelines and blueprints that alone may read it.");

function scopeOf({ stage, project, pipeline, environment }: z.infer<typeof ScopeInput>): Scope {
  if (pipeline !== undefined) {
    if (project === undefined) throw new Invalid("A pipeline belongs to a project: name the project too");
    if (environment !== undefined) throw new Invalid("A pipeline has stages, and no environments");
    return { kind: "pipeline", project, pipeline, stage };
  }
  if (stage !== undefined && (project ?? environment) !== undefined)
    throw new Invalid("A stage's scope belongs to no project or environment, unless you name a pipeline too");
  if (stage !== undefined) return { kind: "stage", stage };
  if (project !== undefined)
    return environment === undefined ? { kind: "project", project } : { kind: "environment", project, environment };
  if (environment !== undefined) throw new Invalid("An environment belongs to a project: name the project too");
  return { kind: "global" };
}

export const settingRoutes = {
  listSecrets: defineRoute({
    method: "GET",
    path: "/api/secrets",
    summary: "List the names of a scope's secrets; no route gives a value",
    role: "viewer",
    about: aboutScope,
    input: ScopeInput,
    output: z.object({
      secrets: z.array(z.object({ name: z.string(), updatedAt: z.string(), limitedTo: LimitedTo.optional() })),
    }),
    handle: async (control, input) => ({ secrets: await listSecrets(control, scopeOf(input)) }),
  }),

  setSecret: defineRoute({
    method: "PUT",
    path: "/api/secrets/{name}",
    summary: "Set a secret",
    role: "admin",
    input: Entry.extend({ value: Value.min(1, "must not be empty"), limitedTo: LimitedTo.optional() }),
    output: Done,
    handle: (control, input, actor) =>
      done(setSecret(control, { scope: scopeOf(input), name: input.name }, input.value, actor, input.limitedTo)),
  }),

  limitSecret: defineRoute({
    method: "PUT",
    path: "/api/secrets/{name}/limit",
    summary: "Limit a shared secret to some pipelines, or with null open it to all",
    role: "admin",
    input: Entry.extend({ limitedTo: LimitedTo.nullable() }),
    output: z.object({ warnings: z.array(z.string()) }),
    async handle(control, input, actor) {
      await limitSecret(control, { scope: scopeOf(input), name: input.name }, input.limitedTo, actor);
      return { warnings: await limitWarnings(control, input.limitedTo ?? []) };
    },
  }),

  deleteSecret: defineRoute({
    method: "DELETE",
    path: "/api/secrets/{name}",
    summary: "Delete a secret",
    role: "admin",
    input: Entry,
    output: Done,
    handle: (control, input, actor) => done(deleteSecret(control, { scope: scopeOf(input), name: input.name }, actor)),
  }),

  listVariables: defineRoute({
    method: "GET",
    path: "/api/variables",
    summary: "List a scope's blueprint variables",
    role: "viewer",
    about: aboutScope,
    input: ScopeInput,
    output: z.object({ variables: z.array(z.object({ name: z.string(), value: z.string(), updatedAt: z.string() })) }),
    handle: async (control, input) => ({ variables: await listVariables(control, scopeOf(input)) }),
  }),

  setVariable: defineRoute({
    method: "PUT",
    path: "/api/variables/{name}",
    summary: "Set a blueprint variable",
    role: "admin",
    input: Entry.extend({ value: Value }),
    output: Done,
    handle: (control, input, actor) => done(setVariable(control, scopeOf(input), input.name, input.value, actor)),
  }),

  deleteVariable: defineRoute({
    method: "DELETE",
    path: "/api/variables/{name}",
    summary: "Delete a blueprint variable",
    role: "admin",
    input: Entry,
    output: Done,
    handle: (control, input, actor) => done(deleteVariable(control, scopeOf(input), input.name, actor)),
  }),
};
