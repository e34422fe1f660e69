import { Argument, Option } from "commander";
import { type CommandGroup, collect, examples } from "../terminal/cli.js";
import type { ValidateOptions } from "./validate.js";

type Format = "pipeline" | "blueprint";

function formatArgument(): Argument {
  return new Argument("[format]", "the kind of file").choices(["pipeline", "blueprint"]).default("pipeline");
}

export const authoringCommands: CommandGroup = (program, cli) => {
  program
    .command("init")
    .description("Write a first pipeline or blueprint that runs as it is")
    .addArgument(formatArgument())
    .option("--name <slug>", "its name (default: the folder's)")
    .addHelpText(...examples("slipway init && slipway run", "slipway init blueprint --name release"))
    .action(async (format: Format, options: { name?: string }) =>
      (await import("./init.js")).init(cli, format, options.name),
    );

  program
    .command("validate")
    .description("Report every problem in a repository's pipelines and blueprints, or in one file")
    .argument("[path]", "a repository folder, a pipeline file or a blueprint file", ".")
    .option("--strict", "make warnings errors")
    .addOption(
      new Option("--format <format>", "how to print the problems").choices(["text", "json", "sarif", "github"]),
    )
    .option("--registry <dir>", "check custom steps against the step registry in this folder", collect)
    .addHelpText(
      ...examples(
        "slipway validate",
        "slipway validate release.yaml --strict",
        "slipway validate --format sarif > slipway.sarif",
      ),
    )
    .action(async (path: string, options: ValidateOptions) =>
      (await import("./validate.js")).validate(cli, path, options),
    );

  program
    .command("schema")
    .description("Print a format's JSON Schema, for completion and checks in an editor")
    .addArgument(formatArgument())
    .addHelpText(...examples("slipway schema pipeline > pipeline.schema.json"))
    .action(async (format: Format) => {
      const { blueprintJsonSchema, pipelineJsonSchema } = await import("../../language/json-schema.js");
      const schema =
        format === "blueprint"
          ? blueprintJsonSchema()
          : pipelineJsonSchema((await import("../../steps/index.js")).builtInSteps);
      cli.print(schema, () => `${JSON.stringify(schema, null, 2)}\n`);
    });
};
