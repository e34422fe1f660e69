import { z } from "zod";
import {
  blueprintTable,
  blueprintText,
  getBlueprint,
  orderFor,
  type StoredBlueprint,
  saveBlueprint,
  versionTable,
} from "../../control/blueprints/blueprints.js";
import { planBlueprint, startBlueprint } from "../../control/blueprints/launch.js";
import { ActorSchema } from "../../control/model/event-schemas.js";
import { CommitSchema, DiagnosticSchema, RunSummarySchema } from "../../control/model/view-schemas.js";
import { projectTable, saveProject } from "../../control/settings/projects.js";
import { compoundId } from "../../control/store/ids.js";
import { summaryOf } from "../../control/views/runs.js";
import { readBlueprint } from "../../language/blueprint/index.js";
import { jsonBytes } from "../limits.js";
import { Next, paging, readPage } from "../paging.js";
import { defineRoute } from "../route.js";
import { Name, ProjectName, Title } from "./fields.js";

const ProjectSchema = z.object({
  name: z.string(),
  environments: z.array(z.string()),
  allowedAgents: z.array(z.string()).nullable().describe("Null allows every agent."),
});

const Mode = z.enum(["run-only", "release-only", "both"]);
const VersionSchema = z.object({ version: z.number(), savedBy: ActorSchema, savedAt: z.string() });
const BlueprintSchema = z.object({
  project: z.string(),
  name: z.string(),
  mode: Mode,
  latest: VersionSchema,
  pushed: z.object({ path: z.string(), commit: CommitSchema }).nullable().describe("Set where a push registered it."),
});

const ReadingSchema = z.object({
  diagnostics: z.array(DiagnosticSchema),
  /** Null where the text has errors. */
  blueprint: z
    .object({
      name: z.string(),
      description: z.string().optional(),
      usesReleaseFile: z.boolean(),
      outline: z.array(z.object({ key: z.string(), name: z.string(), after: z.array(z.string()) })),
      inputs: z.array(
        z.object({
          name: z.string(),
          type: z.enum(["string", "number", "boolean", "choice"]),
          required: z.boolean(),
          default: z.json().optional(),
          options: z.array(z.string()).optional(),
          description: z.string().optional(),
        }),
      ),
    })
    .nullable(),
});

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

const versionView = ({ version, savedBy, savedAt }: StoredBlueprint["latest"]) => ({ version, savedBy, savedAt });

function blueprintView(blueprint: StoredBlueprint): z.infer<typeof BlueprintSchema> {
  return { ...blueprint, latest: versionView(blueprint.latest), pushed: blueprint.pushed ?? null };
}

function readingOf(path: string, text: string): z.infer<typeof ReadingSchema> {
  const { blueprint, diagnostics } = readBlueprint({ path, content: text });
  if (blueprint === undefined) return { diagnostics, blueprint: null };
  const { name, description, usesReleaseFile, outline, inputs } = blueprint;
  return { diagnostics, blueprint: { name, description, usesReleaseFile, outline, inputs } };
}

export const blueprintRoutes = {
  listProjects: defineRoute({
    method: "GET",
    path: "/api/projects",
    summary: "List the projects",
    role: "viewer",
    input: z.object({}),
    output: z.object({ projects: z.array(ProjectSchema) }),
    handle: async (control) => ({ projects: await projectTable(control).all() }),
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
    handle: async (control, input, actor) => ({ project: await saveProject(control, input, actor) }),
  }),

  listBlueprints: defineRoute({
    method: "GET",
    path: "/api/blueprints",
    summary: "List the stored blueprints",
    role: "viewer",
    input: z.object({ project: ProjectName.optional(), ...paging }),
    output: z.object({ blueprints: z.array(BlueprintSchema), next: Next }),
    async handle(control, { project, ...request }) {
      const { items, next } = await readPage(request, {
        read: (page) => blueprintTable(control).page({ ...page, prefix: project && compoundId(project) }),
        idOf: (blueprint) => compoundId(blueprint.project, blueprint.name),
        show: blueprintView,
      });
      return { blueprints: items, next };
    },
  }),

  getBlueprint: defineRoute({
    method: "GET",
    path: "/api/blueprints/{name}",
    summary: "Read a blueprint's text, inputs and graph, and list its latest versions",
    role: "viewer",
    input: Named.extend({ version: launchFields.version }),
    output: z.object({
      blueprint: BlueprintSchema,
      version: z.number(),
      text: z.string(),
      reading: ReadingSchema,
      versions: z.array(VersionSchema),
    }),
    async handle(control, input) {
      const blueprint = await getBlueprint(control, input);
      const version = input.version ?? blueprint.latest.version;
      const text = await blueprintText(control, blueprint, version);
      const { items } = await versionTable(control, blueprint).page({ descending: true });
      return {
        blueprint: blueprintView(blueprint),
        version,
        text,
        reading: readingOf(`${input.name}.yaml`, text),
        versions: items.map(versionView),
      };
    },
  }),

  checkBlueprint: defineRoute({
    method: "POST",
    path: "/api/blueprint-checks",
    summary: "Check a blueprint's text, and store nothing",
    role: "viewer",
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
    async handle(control, input, actor) {
      const current = input.text === undefined ? await getBlueprint(control, input) : undefined;
      const text = current ? await blueprintText(control, current, current.latest.version) : (input.text ?? "");
      return {
        blueprint: blueprintView(
          await saveBlueprint(control, { basedOn: current?.latest.version, ...input, text }, actor),
        ),
      };
    },
  }),

  runBlueprint: defineRoute({
    method: "POST",
    path: "/api/blueprints/{name}/runs",
    summary: "Launch a blueprint outside a release: one run for each environment",
    role: "operator",
    input: Named.extend({ title: Title.optional(), ...launchFields }),
    output: z.object({ runs: z.array(RunSummarySchema) }),
    async handle(control, input, actor) {
      const { title, inputs } = input;
      const order = await orderFor(control, await getBlueprint(control, input), { ...input, as: "run" });
      const { launches } = await planBlueprint(control, { ...order, title, inputs, cause: { kind: "manual", actor } });
      const runs = [];
      for (const launch of launches) runs.push(summaryOf(await startBlueprint(control, launch)));
      return { runs };
    },
  }),
};
