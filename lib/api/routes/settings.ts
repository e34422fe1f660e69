import { z } from "zod";
import { Invalid, NotFound } from "../../base/errors.js";
import { isoTime } from "../../base/time.js";
import type { Control } from "../../control/control.js";
import { audit, readAudit } from "../../control/events/audit.js";
import { type Actor, AuditEventSchema } from "../../control/model/event-schemas.js";
import { describeScope, variableTable } from "../../control/settings/variables.js";
import type { Scope } from "../../plan/scope.js";
import { Next, paging, readPage } from "../paging.js";
import { defineRoute } from "../route.js";
import { Done, Id, Name, ProjectName } from "./fields.js";

/** Secrets Manager's limit. */
const MAX_VALUE_BYTES = 65_536;

const ScopeInput = z.object({
  stage: z
    .string()
    .regex(/^[a-z0-9-]{1,100}$/, "must be a stage's name")
    .optional()
    .describe("For `stage_secret()`, in every pipeline."),
  project: ProjectName.optional(),
  environment: Name.optional().describe("With `project`. With none of the three, the scope is global."),
});
const Entry = ScopeInput.extend({
  name: z
    .string()
    .regex(/^[A-Za-z_][\w.-]{0,199}$/, "must be letters, digits and `_.-`, starting with a letter or `_`"),
});
const Value = z.string().refine((text) => Buffer.byteLength(text) <= MAX_VALUE_BYTES, "must fit in 64 KiB");

function scopeOf({ stage, project, environment }: z.infer<typeof ScopeInput>): Scope {
  if (stage !== undefined && (project ?? environment) !== undefined)
    throw new Invalid("A stage's scope belongs to no project or environment");
  if (stage !== undefined) return { kind: "stage", stage };
  if (project !== undefined)
    return environment === undefined ? { kind: "project", project } : { kind: "environment", project, environment };
  if (environment !== undefined) throw new Invalid("An environment belongs to a project: name the project too");
  return { kind: "global" };
}

function variableScope(input: z.infer<typeof ScopeInput>): Scope {
  if (input.stage !== undefined) throw new Invalid("A stage's variables are its `vars`, in pipeline.yaml");
  return scopeOf(input);
}

async function changed(
  control: Control,
  actor: Actor,
  did: string,
  name: string,
  scope: Scope,
): Promise<Record<string, never>> {
  await audit(control, { type: "setting_changed", actor, summary: `${did} ${name} in ${describeScope(scope)}` });
  return {};
}

export const settingRoutes = {
  listSecrets: defineRoute({
    method: "GET",
    path: "/api/secrets",
    summary: "List the names of a scope's secrets; no route gives a value",
    role: "viewer",
    input: ScopeInput,
    output: z.object({ secrets: z.array(z.object({ name: z.string(), updatedAt: z.string() })) }),
    handle: async (control, input) => ({ secrets: await control.secrets.list(scopeOf(input)) }),
  }),

  setSecret: defineRoute({
    method: "PUT",
    path: "/api/secrets/{name}",
    summary: "Set a secret",
    role: "admin",
    input: Entry.extend({ value: Value.min(1, "must not be empty") }),
    output: Done,
    async handle(control, input, actor) {
      const scope = scopeOf(input);
      await control.secrets.set({ scope, name: input.name }, input.value);
      return changed(control, actor, "Set the secret", input.name, scope);
    },
  }),

  deleteSecret: defineRoute({
    method: "DELETE",
    path: "/api/secrets/{name}",
    summary: "Delete a secret",
    role: "admin",
    input: Entry,
    output: Done,
    async handle(control, input, actor) {
      const { name } = input;
      const scope = scopeOf(input);
      if (!(await control.secrets.delete({ scope, name })))
        throw new NotFound(`There is no secret ${name} in ${describeScope(scope)}`);
      return changed(control, actor, "Deleted the secret", name, scope);
    },
  }),

  listVariables: defineRoute({
    method: "GET",
    path: "/api/variables",
    summary: "List a scope's blueprint variables",
    role: "viewer",
    input: ScopeInput,
    output: z.object({ variables: z.array(z.object({ name: z.string(), value: z.string(), updatedAt: z.string() })) }),
    handle: async (control, input) => ({ variables: await variableTable(control, variableScope(input)).all() }),
  }),

  setVariable: defineRoute({
    method: "PUT",
    path: "/api/variables/{name}",
    summary: "Set a blueprint variable",
    role: "admin",
    input: Entry.extend({ value: Value }),
    output: Done,
    async handle(control, input, actor) {
      const { name, value } = input;
      const scope = variableScope(input);
      await variableTable(control, scope).set(name, { name, value, updatedAt: isoTime(control.clock.now()) });
      return changed(control, actor, "Set the variable", name, scope);
    },
  }),

  deleteVariable: defineRoute({
    method: "DELETE",
    path: "/api/variables/{name}",
    summary: "Delete a blueprint variable",
    role: "admin",
    input: Entry,
    output: Done,
    async handle(control, input, actor) {
      const { name } = input;
      const scope = variableScope(input);
      if (!(await variableTable(control, scope).get(name)))
        throw new NotFound(`There is no variable ${name} in ${describeScope(scope)}`);
      await variableTable(control, scope).delete(name);
      return changed(control, actor, "Deleted the variable", name, scope);
    },
  }),

  readAudit: defineRoute({
    method: "GET",
    path: "/api/audit",
    summary: "Read the audit log, newest first; the events of single jobs come only with `run`",
    role: "viewer",
    input: z.object({
      project: ProjectName.optional(),
      name: Id.optional().describe("A pipeline's or blueprint's name."),
      run: Id.optional(),
      stage: Id.optional(),
      revision: z.number().int().optional(),
      ...paging,
    }),
    output: z.object({ events: z.array(AuditEventSchema), next: Next }),
    async handle(control, { after, limit, ...filter }) {
      const { items, next } = await readPage(
        { after, limit },
        {
          read: (page) => readAudit(control, filter, page).then(({ events, next }) => ({ items: events, next })),
          idOf: ({ id }) => id,
          show: (event) => event,
        },
      );
      return { events: items, next };
    },
  }),
};
