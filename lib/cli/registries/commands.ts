import type { Command } from "commander";
import { type Cli, type CommandGroup, collect, examples, remote } from "../terminal/cli.js";
import { wholeNumber } from "../terminal/options.js";
import type { AddOptions } from "./registries.js";
import type { StepRunOptions } from "./step-run.js";

const DETACH = "with --server: return once the build has started";

function registryGroup(program: Command, cli: Cli): void {
  const registry = program.command("registry").description("Create and manage registries of custom steps");
  const actions = () => import("./registries.js");

  registry
    .command("init")
    .description("Write a new registry with two steps and their tests")
    .argument("[folder]", "where to write it", "step-registry")
    .addHelpText(...examples("slipway registry init steps"))
    .action(async (folder: string) => (await actions()).initRegistry(cli, folder));
  registry
    .command("sdk [folder]")
    .description("Copy this version's SDK into a registry, for its editor and unit tests")
    .addHelpText(...examples("slipway registry sdk steps"))
    .action(async (folder = ".") => (await actions()).copySdk(cli, folder));
  remote(registry.command("add <repository>"))
    .description("Add a registry, which is built now and on each push to its branch")
    .option("--branch <name>", "the branch to build", "main")
    .option("--path <file>", "its package.json, from the repository's root", "package.json")
    .option("--name <name>", "its name (default: from the repository and the folder)")
    .option("--detach", DETACH)
    .addHelpText(...examples("slipway registry add acme/tools --path steps/package.json"))
    .action(async (repository: string, options: AddOptions) => (await actions()).addRegistry(cli, repository, options));
  remote(registry.command("list"))
    .description("List the registries, their steps and their last builds")
    .addHelpText(...examples("slipway registry list --server https://slipway.example.com"))
    .action(async () => (await actions()).listRegistries(cli));
  remote(registry.command("build <name>"))
    .description("Build the head of a registry's branch, without a push")
    .option("--detach", DETACH)
    .addHelpText(...examples("slipway registry build tools-steps"))
    .action(async (name: string, options: { detach?: boolean }) => (await actions()).buildRegistry(cli, name, options));
  remote(registry.command("remove <name>"))
    .description("Take a registry's steps out of service; runs that have started keep them")
    .addHelpText(...examples("slipway registry remove tools-steps"))
    .action(async (name: string) => (await actions()).removeRegistry(cli, name));
}

function stepGroup(program: Command, cli: Cli): void {
  program
    .command("step")
    .description("Try a custom step")
    .command("run <type>")
    .description("Take one step through its whole life on this machine")
    .option("--registry <dir>", "the folder of its registry", ".")
    .option("--param <name=value>", "a param: text where the step wants text, and otherwise YAML", collect)
    .option("--secret <name[=value]>", "a param that is a secret; with no value, from the environment", collect)
    .option("--aws", "let the step call AWS, with your credentials")
    .option("--approve", "approve its request, as the local user")
    .option("--skip-waits", "let poll delays pass at once")
    .option("--timeout <minutes>", "the limit for the whole step", wholeNumber(1), 24 * 60)
    .addHelpText(
      ...examples(
        "slipway step run greet --registry steps --param name=Ada",
        "slipway step run countdown --param from=5 --approve --skip-waits",
      ),
    )
    .action(async (type: string, options: StepRunOptions) =>
      (await import("./step-run.js")).runOneStep(cli, type, options),
    );
}

export const registryCommands: CommandGroup = (program, cli) => {
  registryGroup(program, cli);
  stepGroup(program, cli);
};
