import * as z from "zod";
import { readBlueprint } from "../../language/blueprint/index.js";
import {
  blueprintTable,
  blueprintText,
  getBlueprint,
  type StoredBlueprint,
  versionTable,
} from "../blueprints/blueprints.js";
import type { Control } from "../control.js";
import { ActorSchema } from "../model/event.js";
import { CommitSchema, DiagnosticSchema } from "../model/views.js";
import { compoundId } from "../store/ids.js";
import type { Listing } from "./listing.js";

export const Mode = z.enum(["run-only", "release-only", "both"]);
const VersionSchema = z.object({ version: z.number(), savedBy: ActorSchema, savedAt: z.string() });
export const BlueprintSchema = z.object({
  project: z.string(),
  name: z.string(),
  mode: Mode,
  latest: VersionSchema,
  pushed: z.object({ path: z.string(), commit: CommitSchema }).nullable().describe("Set where a push registered it."),
});

export const ReadingSchema = z.object({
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
          pattern: z.string().optional(),
          description: z.string().optional(),
        }),
      ),
    })
    .nullable(),
});

export const BlueprintTextSchema = z.object({
  blueprint: BlueprintSchema,
  version: z.number(),
  text: z.string(),
  reading: ReadingSchema,
  versions: z.array(VersionSchema),
});

const versionView = ({ version, savedBy, savedAt }: StoredBlueprint["latest"]) => ({ version, savedBy, savedAt });

export function blueprintView(blueprint: StoredBlueprint): z.infer<typeof BlueprintSchema> {
  return { ...blueprint, latest: versionView(blueprint.latest), pushed: blueprint.pushed ?? null };
}

export function readingOf(path: string, text: string): z.infer<typeof ReadingSchema> {
  const { blueprint, diagnostics } = readBlueprint({ path, content: text });
  if (blueprint === undefined) return { diagnostics, blueprint: null };
  const { name, description, usesReleaseFile, outline, inputs } = blueprint;
  return { diagnostics, blueprint: { name, description, usesReleaseFile, outline, inputs } };
}

export function blueprintListing(
  control: Control,
  project?: string,
): Listing<StoredBlueprint, z.infer<typeof BlueprintSchema>> {
  return {
    read: (page) => blueprintTable(control).page({ ...page, prefix: project && compoundId(project) }),
    idOf: (blueprint) => compoundId(blueprint.project, blueprint.name),
    show: blueprintView,
  };
}

export async function viewBlueprintText(
  control: Control,
  wanted: { project: string; name: string; version?: number },
): Promise<z.infer<typeof BlueprintTextSchema>> {
  const blueprint = await getBlueprint(control, wanted);
  const version = wanted.version ?? blueprint.latest.version;
  const text = await blueprintText(control, blueprint, version);
  const { items } = await versionTable(control, blueprint).page({ descending: true });
  const reading = readingOf(`${wanted.name}.yaml`, text);
  return { blueprint: blueprintView(blueprint), version, text, reading, versions: items.map(versionView) };
}
