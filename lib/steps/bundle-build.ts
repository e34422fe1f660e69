import { realpath, stat } from "node:fs/promises";
import * as z from "zod";
import { StepOutputs } from "../sdk/outputs.js";
import { isInside, repositoryPath } from "../step-kit/paths.js";
import { defineStep } from "../step-kit/step.js";
import { scriptText } from "./script-run.js";
import { assignments, text } from "./support/fields.js";

export const bundleBuild = defineStep({
  type: "DEVRAMPS:BUNDLE:BUILD",
  role: "bundle",
  summary: "Runs Bash commands in a clone of the repository, and keeps the one file that they produce.",
  params: z.object({
    build_commands: scriptText.describe("One Bash script, or a list of its lines, started in the repository's root."),
    file_path: text.describe("The file to keep, from the repository's root. Slipway does not zip it."),
    env: assignments.optional().describe("Environment variables, as a map or a list of `KEY=value`."),
  }),
  scripts: ["build_commands"],
  paths: { file_path: "output" },
  outputs: { size: "The file's size in bytes.", sha256: "The file's SHA-256, in hexadecimal." },
  iam: [],
  compute: "build",
  needsAws: false,
  timeoutMinutes: 60,
  vendorParams: ["build_commands", "file_path", "env"],
  async run(params, context) {
    const { produces } = context.assignment.work;
    if (produces?.kind !== "bundle") throw new Error("The plan does not say where this bundle goes");
    const workspace = await context.workspace();
    const file = repositoryPath(workspace, params.file_path);
    const { exitCode } = await context.bash(params.build_commands ?? [], {
      cwd: workspace,
      env: params.env,
    });
    if (exitCode !== 0) return StepOutputs.failed(`The build commands exited with code ${exitCode}`);

    const found = await stat(file).catch(() => undefined);
    if (!found) {
      return StepOutputs.failed(
        `The build commands did not produce ${params.file_path}. The path starts at the repository's root, wherever the commands ended.`,
      );
    }
    if (!found.isFile()) {
      return StepOutputs.failed(
        `${params.file_path} is not a file. Pack a folder in the build commands, with zip say.`,
      );
    }
    if (!isInside(await realpath(workspace), await realpath(file))) {
      return StepOutputs.failed(`${params.file_path} is a link that leaves the repository`);
    }
    const { size, sha256 } = await context.upload(file, produces.blob);
    context.log(`Stored ${params.file_path} (${size} bytes, SHA-256 ${sha256})`);
    return StepOutputs.success({ size, sha256 });
  },
});
