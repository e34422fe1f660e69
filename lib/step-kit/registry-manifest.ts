import type { Readable } from "node:stream";
import { Parser, type ReadEntry } from "tar";
import * as z from "zod";
import type { JsonObject } from "../base/json.js";
import { type CustomStepSpec, customType } from "../plan/catalog.js";

/** The first file in a build's archive, so that reading it costs little however large the build is. */
export const MANIFEST_FILE = ".slipway-registry.json";

const ManifestSchema = z.object({
  /** The folder of package.json, from the archive's root. */
  folder: z.string(),
  readsInputFile: z.boolean(),
  steps: z.array(
    z.object({
      declaredType: z.string(),
      name: z.string().optional(),
      description: z.string().optional(),
      paramsJsonSchema: z.custom<JsonObject>(),
    }),
  ),
});
export type Manifest = z.infer<typeof ManifestSchema>;

export function parseManifest(text: string): Manifest {
  return ManifestSchema.parse(JSON.parse(text));
}

export async function readManifest(archive: Readable): Promise<Manifest> {
  const text = new Promise<Buffer>((resolve, reject) => {
    const empty = () => reject(new Error("The registry's build is empty"));
    const parser = new Parser({ strict: true }).on("error", reject).on("end", empty);
    parser.once("entry", (entry: ReadEntry) => {
      // A small archive can end before its first file has been collected.
      parser.off("end", empty);
      entry.concat().then(resolve, reject);
    });
    archive.on("error", reject).pipe(parser);
  });
  return parseManifest(String(await text.finally(() => archive.destroy())));
}

export function typesOf({ steps }: Manifest): string[] {
  return steps.map((step) => customType(step.declaredType));
}

export function specsOf(registry: string, blob: string, { steps }: Manifest): CustomStepSpec[] {
  return steps.map(({ declaredType, name, paramsJsonSchema }) => ({
    pin: { registry, blob, declaredType },
    name,
    paramsJsonSchema,
  }));
}

/** Says why a registry may not have these types. `owners` maps each type in use to its registry. */
export function typeConflict(registry: string, types: string[], owners: Record<string, string>): string | undefined {
  const type = types.find((candidate) => Object.hasOwn(owners, candidate));
  return (
    type && `The registries ${owners[type]} and ${registry} both declare ${type}. Rename or remove one of the steps.`
  );
}
