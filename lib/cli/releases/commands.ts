import { type Command, Option } from "commander";
import { type CommandGroup, collect, examples, remote } from "../terminal/cli.js";
import { commaList, followOptions, wholeNumber } from "../terminal/options.js";
import type { BlueprintOptions, ProjectOptions } from "./blueprints.js";
import type { ReleaseOptions } from "./releases.js";

function inProject(command: Command): Command {
  return remote(command).requiredOption("--project <name>", "a repository's owner/name, or a project's own name");
}

function launching(command: Command): Command {
  return followOptions(inProject(command))
    .option("--input <name=value>", "one of the blueprint's inputs", collect)
    .option("--env <name>", "an environment to deploy to; repeat it for several", collect)
    .option("--blueprint-version <n>", "a version of the blueprint (default: the latest)", wholeNumber(1));
}

const projectCommands: CommandGroup = (program, cli) => {
  const project = program.command("project").description("Manage projects: their environments and allowed agents");
  remote(project.command("list"))
    .description("List the projects")
    .addHelpText(...examples("slipway project list"))
    .action(async () => (await import("./blueprints.js")).listProjects(cli));
  remote(project.command("set <name>"))
    .description("Create a project, or change it")
    .option("--environments <a,b>", "all its environments", commaList)
    .option("--agents <a,b>", "the only agents that may take its jobs", commaList)
    .addOption(new Option("--any-agent", "allow every agent, as a new project does").conflicts("agents"))
    .addHelpText(...examples("slipway project set acme/shop --environments qa,production --agents deploy-1"))
    .action(async (name: string, options: ProjectOptions) =>
      (await import("./blueprints.js")).setProject(cli, name, options),
    );
};

const storedBlueprintCommands: CommandGroup = (program, cli) => {
  const blueprint = program.command("blueprint").description("Store and launch a project's blueprints");
  const blueprints = () => import("./blueprints.js");
  remote(blueprint.command("list"))
    .description("List the stored blueprints")
    .option("--project <name>", "only this project's")
    .addHelpText(...examples("slipway blueprint list"))
    .action(async ({ project }: { project?: string }) => (await blueprints()).listBlueprints(cli, project));
  inProject(blueprint.command("save <name> [file]"))
    .description("Store a file as a blueprint's next version, or with no file change its launch mode")
    .addOption(new Option("--mode <mode>", "how it may be launched").choices(["run-only", "release-only", "both"]))
    .addHelpText(...examples("slipway blueprint save ship ship.yaml --project catalog --mode release-only"))
    .action(async (name: string, file: string | undefined, options: BlueprintOptions) =>
      (await blueprints()).saveBlueprint(cli, name, file, options),
    );
  inProject(blueprint.command("show <name>"))
    .description("Print a stored blueprint's text")
    .option("--blueprint-version <n>", "a version of it (default: the latest)", wholeNumber(1))
    .addHelpText(...examples("slipway blueprint show ship --project catalog"))
    .action(async (name: string, options: BlueprintOptions) => (await blueprints()).showBlueprint(cli, name, options));
  launching(blueprint.command("run <name>"))
    .description("Launch a stored blueprint outside a release")
    .option("--title <text>", "shown with its runs")
    .addHelpText(...examples("slipway blueprint run backup --project catalog --env qa --input full=true"))
    .action(async (name: string, options: BlueprintOptions) => (await blueprints()).runBlueprint(cli, name, options));
};

const releaseCommands: CommandGroup = (program, cli) => {
  const release = program
    .command("release")
    .description("Deploy a file with a blueprint, with approvers and a rollback policy");
  const releases = () => import("./releases.js");
  const approver = ["--approver <name>", "someone who must approve; repeat it for several", collect] as const;

  launching(release.command("create <blueprint>"))
    .description("Create a release, and follow it")
    .requiredOption("--title <text>", "what it is")
    .option("--file <file>", "upload this as ORBN_RELEASE_FILE")
    .addOption(new Option("--asset <owner/name@tag/asset>", "take the file from a GitHub release").conflicts("file"))
    .option("--sha256 <hash>", "refuse a file that has another")
    .option("--parallel", "deploy to all environments at once, not in the order given")
    .option(...approver)
    .option("--rollback [release]", "on a failure, go back to this release, or to the last successful one")
    .option("--rollback-job <key>", "only this job's failure counts")
    .option("--rollback-delay <seconds>", "leave this long to step in", wholeNumber(0, 604_800))
    .addHelpText(
      ...examples(
        "slipway release create ship --project catalog --title v2.4 --file app.tgz --env qa --env production --rollback",
      ),
    )
    .action(async (blueprint: string, options: ReleaseOptions) =>
      (await releases()).createRelease(cli, blueprint, options),
    );

  followOptions(remote(release.command("redeploy <release>")))
    .description("Deploy an earlier release again, with the same text, file and inputs")
    .option("--title <text>", "what it is (default: the same)")
    .option("--env <name>", "an environment to deploy to (default: the same ones)", collect)
    .option(...approver)
    .addHelpText(...examples("slipway release redeploy mjf3k2a1-7q2k --env production"))
    .action(async (id: string, options: Partial<ReleaseOptions>) =>
      (await releases()).redeployRelease(cli, id, options),
    );

  remote(release.command("list"))
    .description("List releases, newest first")
    .option("--project <name>", "only this project's")
    .option("--limit <n>", "how many", wholeNumber(1), 50)
    .addHelpText(...examples("slipway release list --project catalog"))
    .action(async (options: { project?: string; limit: number }) => (await releases()).listReleases(cli, options));

  const actions = [
    ["show <release>", "show", "Show a release, with its approvals and runs", ""],
    ["approve <release> [comment]", "approve", "Approve a release that lists you as an approver", ""],
    ["reject <release> [comment]", "reject", "Reject a release that lists you as an approver, which fails it", ""],
    ["comment <release> <text>", "comment", "Comment on a release", " 'Waiting for the migration'"],
    ["cancel <release> [reason]", "cancel", "Cancel a release, or call off its rollback during the delay", ""],
  ] as const;
  for (const [usage, action, description, text] of actions) {
    remote(release.command(usage))
      .description(description)
      .addHelpText(...examples(`slipway release ${action} mjf3k2a1-7q2k${text}`))
      .action(async function (this: Command) {
        const [id = "", said] = this.args;
        await (await releases()).actOnRelease(cli, action, id, said);
      });
  }
};

export const blueprintCommands: CommandGroup = (program, cli) => {
  for (const addCommands of [projectCommands, storedBlueprintCommands, releaseCommands]) addCommands(program, cli);
};
