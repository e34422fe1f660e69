import * as z from "zod";

const RegistrySettingsSchema = z.object({
  name: z.string(),
  /** `owner/name`. */
  repository: z.string(),
  branch: z.string(),
  /** The path of the registry's package.json, from the repository's root. */
  path: z.string(),
});
export type RegistrySettings = z.infer<typeof RegistrySettingsSchema>;

export const RegistryViewSchema = RegistrySettingsSchema.extend({
  inService: z
    .object({ run: z.string(), sha: z.string() })
    .nullable()
    .describe("The build that new runs get, and whose steps are listed."),
  lastBuild: z
    .object({
      run: z.string(),
      sha: z.string(),
      status: z.enum(["building", "succeeded", "failed"]),
      error: z.string().nullable(),
    })
    .nullable(),
  steps: z.array(
    z.object({
      type: z.string().describe("As a pipeline writes it."),
      name: z.string().nullable(),
      description: z.string().nullable(),
      paramsJsonSchema: z.record(z.string(), z.json()),
    }),
  ),
});
export type RegistryView = z.infer<typeof RegistryViewSchema>;

export interface RegistryBuild {
  /** The id of the registry. */
  registry: string;
  /** Counts the registry's builds in the order of their commits. */
  number: number;
  run: string;
  sha: string;
  blob: string;
}

export interface Registry extends RegistrySettings {
  /** Unique to each addition, so a registry that is removed and added again does not inherit the old builds. */
  id: string;
  /** `status` is absent until the build has ended. */
  last?: RegistryBuild & { status?: "succeeded" | "failed"; error?: string };
  inService?: RegistryBuild & { types: string[] };
}
