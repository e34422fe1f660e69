import * as z from "zod";
import { sees, seesPartOf } from "../../control/model/rights.js";
import { RunSummarySchema } from "../../control/model/views.js";
import { editBlueprint, editProject, runBlueprint } from "../../control/operations/blueprints.js";
import { allProjects, ProjectSchema } from "../../control/settings/projects.js";
import {
  BlueprintSchema,
  BlueprintTextSchema,
  blueprintListing,
  blueprintView,
  Mode,
  ReadingSchema,
  readingOf,
  viewBlueprintText,
} from "../../control/views/blueprints.js";
import { summaryOf } from "../../control/views/runs.js";
import { jsonBytes } from "../limits.js";
import { Next, paging, readPage } from "../paging.js";
import { defineRoute } from "../route.js";
import { aboutBlueprint, anywhere } from "../subjects.js";
import { Name, ProjectName, Title } from "./fields.js";

const Named = z.object({ name: Name, project: ProjectName });

/** A release's record holds its inputs and its policy's, and must stay within 400 KB. */
export const isSmall = [(value: unknown) => jsonBytes(value) <= 32 * 1024, "must fit in 32 KiB"] as const;

export const launchFields = {
  inputs: z
    .record(z.string(), z.json())
    .refine(...isSmall)
    .default({}),
  environments: z.array(z.string().max(100)).max(50).default([]),
  version: z.number().int().min(1).optional().describe("By default the latest."),
};

export const blueprintRoutes = {
  listProjects: defineRoute({
    method: "GET",
    path: "/api/projects",
    summary: "List the projects",
    role: "viewer",
    about: anywhere,
    input: z.object({}),
    output: z.object({ projects: z.array(ProjectSchema) }),
    handle: async (control, _input, _actor, _roles, rights) => ({
      projects: (await allProjects(control)).filter(({ name }) => seesPartOf(rights, name)),
    }),
  }),

  saveProject: defineRoute({
    method: "PUT",
    path: "/api/projects",
    summary: "Create a project, or change its environments or allowed agents",
    role: "admin",
    input: z.object({
      name: ProjectName,
      environments: z.array(Name).max(50).optional(),
      allowedAgents: z.array(Name).max(1000).nullable().optional(),
    }),
    output: z.object({ project: ProjectSchema }),
    handle: async (control, input, actor) => ({ project: await editProject(control, input, actor) }),
  }),

  listBlueprints: defineRoute({
    method: "GET",
    path: "/api/blueprints",
    summary: "List the stored blueprints",
    role: "viewer",
    about: anywhere,
    input: z.object({ project: ProjectName.optional(), ...paging }),
    output: z.object({ blueprints: z.array(BlueprintSchema), next: Next }),
    async handle(control, { project, ...request }, _actor, _roles, rights) {
      const { items, next } = await readPage(request, blueprintListing(control, project), (one) => sees(rights, one));
      return { blueprints: items, next };
    },
  }),

  getBlueprint: defineRoute({
    method: "GET",
    path: "/api/blueprints/{name}",
    summary: "Read a blueprint's text, inputs and graph, and list its latest versions",
    role: "viewer",
    about: aboutBlueprint,
    input: Named.extend({ version: launchFields.version }),
    output: BlueprintTextSchema,
    handle: (control, input) => viewBlueprintText(control, input),
  }),

  checkBlueprint: defineRoute({
    method: "POST",
    path: "/api/blueprint-checks",
    summary: "Check a blueprint's text, and store nothing",
    role: "viewer",
    about: anywhere,
    input: z.object({ text: z.string() }),
    output: ReadingSchema,
    handle: async (_control, { text }) => readingOf("blueprint.yaml", text),
  }),

  // Whoever writes a blueprint can read every secret of its project, so this takes the role that sets secrets.
  saveBlueprint: defineRoute({
    method: "PUT",
    path: "/api/blueprints/{name}",
    summary: "Save a blueprint as a new version, or change its launch mode; a new project is created",
    role: "admin",
    input: Named.extend({
      text: z.string().optional().describe("Leave it out to change only the mode."),
      mode: Mode.optional(),
      basedOn: z
        .number()
        .int()
        .min(0)
        .optional()
        .describe("The version that you edited, or 0 for a new blueprint. A save over another is refused."),
    }),
    output: z.object({ blueprint: BlueprintSchema }),
    handle: async (control, input, actor) => ({ blueprint: blueprintView(await editBlueprint(control, input, actor)) }),
  }),

  runBlueprint: defineRoute({
    method: "POST",
    path: "/api/blueprints/{name}/runs",
    summary: "Launch a blueprint outside a release: one run for each environment",
    role: "operator",
    about: aboutBlueprint,
    input: Named.extend({ title: Title.optional(), ...launchFields }),
    output: z.object({ runs: z.array(RunSummarySchema) }),
    handle: async (control, input, actor) => ({ runs: (await runBlueprint(control, input, actor)).map(summaryOf) }),
  }),
};
