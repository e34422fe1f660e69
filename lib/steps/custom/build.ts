import { existsSync } from "node:fs";
import { realpath } from "node:fs/promises";
import { dirname, join, relative } from "node:path";
import * as z from "zod";
import { UserError } from "../../base/errors.js";
import { isJsonObject, type JsonObject } from "../../base/json.js";
import { customType } from "../../plan/catalog.js";
import { describeIssues } from "../../sdk/results.js";
import { isInside, repositoryPath } from "../../step-kit/paths.js";
import type { Manifest } from "../../step-kit/registry-manifest.js";
import { packBuild } from "./archive.js";
import { prepareProject } from "./npm-project.js";
import { ask, type Host, withTail } from "./wire.js";

const jsonSchema = z.custom<JsonObject>(isJsonObject, "Expected an object").optional();
const label = z.string().optional().catch(undefined);

const ListingSchema = z.discriminatedUnion("status", [
  z.object({ status: z.literal("FAILED"), error: z.string() }),
  z.object({
    status: z.literal("SUCCESS"),
    data: z.object({
      readsInputFile: z.boolean().default(false),
      metadata: z.array(
        z.object({
          stepType: z.string().min(1).max(200),
          name: label,
          shortDescription: label,
          paramsJsonSchema: jsonSchema,
          /** The schema's key in early versions of the vendor's SDK. */
          jsonSchema,
        }),
      ),
    }),
  }),
]);

async function npm(host: Host, cwd: string, args: string[], flags: string[] = []): Promise<void> {
  const command = ["npm", ...args].join(" ");
  host.log(`$ ${command}`);
  const { exitCode, tail } = await host.exec("npm", [...args, ...flags, "--no-update-notifier"], { cwd });
  if (exitCode !== 0) throw new UserError(withTail(`\`${command}\` exited with code ${exitCode}.`, tail));
}

async function listSteps(host: Host, folder: string): Promise<Omit<Manifest, "folder">> {
  const { result, tail } = await ask(host, { folder, readsInputFile: false }, { job: "SYNTHESIZE-METADATA" });
  const { data: listing, error } = ListingSchema.safeParse(result);
  if (!listing)
    throw new UserError(withTail(`Its list of steps has the wrong shape: ${describeIssues(error.issues)}`, tail));
  if (listing.status === "FAILED") throw new UserError(withTail(`It could not list its steps: ${listing.error}`, tail));

  const steps = new Map<string, Manifest["steps"][number]>();
  for (const step of listing.data.metadata) {
    const type = customType(step.stepType);
    const earlier = steps.get(type)?.declaredType ?? step.stepType;
    if (earlier !== step.stepType) {
      throw new UserError(`Its steps "${earlier}" and "${step.stepType}" are both ${type} in a pipeline. Rename one.`);
    }
    steps.set(type, {
      declaredType: step.stepType,
      name: step.name,
      description: step.shortDescription,
      paramsJsonSchema: step.paramsJsonSchema ?? step.jsonSchema ?? {},
    });
  }
  return { readsInputFile: listing.data.readsInputFile, steps: [...steps.values()] };
}

/** Installs and builds the registry in a checkout that it may change, asks for its steps, and packs the result. */
export async function buildRegistry(
  host: Host,
  checkout: string,
  packagePath: string,
): Promise<{ manifest: Manifest; archive: string }> {
  const root = await realpath(checkout);
  const packageFile = repositoryPath(root, packagePath);
  if (!existsSync(packageFile)) throw new UserError(`There is no ${packagePath}`);
  const folder = await realpath(dirname(packageFile));
  if (!isInside(root, folder)) throw new UserError(`The path ${packagePath} leaves the repository`);

  const { cwd, command } = await prepareProject(root, folder);
  await npm(host, cwd, [command], ["--include=dev", "--no-audit", "--no-fund"]);
  await npm(host, folder, ["run", "build-step-registry"]);
  const manifest = { folder: relative(root, folder), ...(await listSteps(host, folder)) };

  const archive = join(host.scratch, "registry.tgz");
  await packBuild(root, manifest, archive, (line) => host.log(line));
  return { manifest, archive };
}
