import * as z from "zod";
import { Invalid } from "../../base/errors.js";
import { readAudit } from "../../control/events/audit.js";
import { AuditEventSchema } from "../../control/model/event.js";
import { deleteSecret, setSecret } from "../../control/settings/secrets.js";
import { deleteVariable, listVariables, setVariable } from "../../control/settings/variables.js";
import type { Scope } from "../../plan/scope.js";
import { Next, paging, readPage } from "../paging.js";
import { defineRoute } from "../route.js";
import { Done, done, Id, Name, ProjectName } from "./fields.js";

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
    handle: (control, input, actor) =>
      done(setSecret(control, { scope: scopeOf(input), name: input.name }, input.value, actor)),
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
