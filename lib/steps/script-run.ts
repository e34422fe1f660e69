import { mkdir, stat, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import * as z from "zod";
import { UserError } from "../base/errors.js";
import type { StepSpec } from "../plan/catalog.js";
import type { Script } from "../plan/value.js";
import { type RunOutput, StepOutputs } from "../sdk/outputs.js";
import { repositoryPath } from "../step-kit/paths.js";
import { defineStep, type StepContext } from "../step-kit/step.js";
import { assignments, text, textList, textOrEmpty } from "./support/fields.js";
import { interpreterOf } from "./support/interpreter.js";
import { readOutputs } from "./support/script-outputs.js";

/** A script as a file gives it: one text, or a list of lines. */
export const scriptText = z.union([textOrEmpty, z.array(textOrEmpty)]);

export const scriptParams = z.object({
  commands: scriptText
    .optional()
    .describe("Bash commands, as one text or a list of lines. They stop at the first error."),
  script_path: text
    .optional()
    .describe("A script in the repository, to run in place of `commands`: by its `#!` line, or else in Bash."),
  working_directory: text.prefault("/").describe("The folder of the repository in which the script starts."),
  env: assignments.optional().describe("Environment variables, as a map or a list of `KEY=value`."),
  artifacts: textList
    .prefault([])
    .describe("Ids or names of bundles. Each is fetched to `$SLIPWAY_ARTIFACTS/<id>/<file name>`."),
  dependencies: textList.prefault([]).describe("Toolchains, such as `node.22`."),
  host_size: z.enum(["small", "medium", "large"]).default("small").describe("The size of the machine."),
  architecture: z.enum(["linux/amd64", "linux/arm64"]).default("linux/amd64").describe("The machine's architecture."),
});

/** What the step types that run a script have in common. */
export const scriptSpec = {
  role: "step",
  paramAliases: { command: "commands", script: "commands" },
  check(given) {
    if (given.has("commands") !== given.has("script_path")) return undefined;
    return given.has("commands") ? "Give `commands` or `script_path`, not both" : "Give `commands` or `script_path`";
  },
  scripts: ["commands" as const],
  paths: { script_path: "file", working_directory: "folder" },
  bundlesParam: "artifacts",
  outputs: "any",
  iam: [],
  compute: "task",
  needsAws: false,
  timeoutMinutes: 30,
  vendorParams: [],
} satisfies Partial<StepSpec>;

type ScriptParams = Omit<z.output<typeof scriptParams>, "commands"> & { commands?: Script };

export async function runScript(
  params: ScriptParams,
  context: StepContext,
  env: Record<string, string> = {},
): Promise<RunOutput> {
  const workspace = await context.workspace();
  const cwd = repositoryPath(workspace, params.working_directory);
  if (!(await stat(cwd).catch(() => undefined))?.isDirectory()) {
    throw new UserError(`The working directory ${params.working_directory} is not a folder of the repository`);
  }
  const outputFile = join(context.scratch, "outputs");
  await writeFile(outputFile, "");
  const { exitCode } = await context.bash(params.commands ?? (await scriptFile(workspace, params.script_path)), {
    cwd,
    role: "stage",
    env: {
      ...params.env,
      ...env,
      SLIPWAY_OUTPUT: outputFile,
      SLIPWAY_ARTIFACTS: await fetchBundles(context),
    },
  });
  if (exitCode !== 0) return StepOutputs.failed(`The script exited with code ${exitCode}`);
  return StepOutputs.success(await readOutputs(outputFile));
}

async function scriptFile(workspace: string, path = ""): Promise<Script> {
  const file = repositoryPath(workspace, path);
  if (!(await stat(file).catch(() => undefined))?.isFile()) {
    throw new UserError(`The script ${path} is not a file of the repository`);
  }
  const words = [...(await interpreterOf(file)), file].flatMap(
    (value): Script => [
      { kind: "text", text: ' "' },
      { kind: "data", value },
      { kind: "text", text: '"' },
    ],
  );
  return [{ kind: "text", text: "exec" }, ...words];
}

async function fetchBundles(context: StepContext): Promise<string> {
  const root = join(context.scratch, "artifacts");
  for (const artifact of context.assignment.work.consumes ?? []) {
    if (artifact.kind !== "bundle") continue;
    const folder = repositoryPath(root, artifact.id);
    await mkdir(folder, { recursive: true });
    await context.download(artifact.blob, join(folder, basename(artifact.fileName)));
  }
  return root;
}

export const scriptRun = defineStep({
  ...scriptSpec,
  type: "SLIPWAY:SCRIPT:RUN",
  typeAliases: ["SLIPWAY:SCRIPT:EXECUTE"],
  changesStage: "unless-clean-up",
  summary:
    "Runs Bash in a checkout of the revision, with the stage's role. Lines of `key=value` appended to the file `$SLIPWAY_OUTPUT` become its outputs.",
  params: scriptParams,
  run: (params, context) => runScript(params, context),
});
