import type { Command } from "commander";
import type { Whereabouts } from "../../aws/admin/connection.js";
import { type CommandGroup, collect, examples } from "../terminal/cli.js";
import type { BootstrapOptions } from "./bootstrap.js";
import type { ScaffoldOptions } from "./scaffold.js";

/** These commands use AWS credentials for the CI/CD account, and need no sign-in. */
function withAwsCredentials(command: Command): Command {
  return command
    .option("--name <name>", "the installation's name", "slipway")
    .option("--region <region>", "the installation's region (default: AWS_REGION or the profile's)")
    .option("--profile <profile>", "the AWS profile for the CI/CD account");
}

export const installCommands: CommandGroup = (program, cli) => {
  program
    .command("scaffold")
    .description("Write a CDK app of your own that installs this version of Slipway on AWS")
    .argument("<dir>", "the app's folder")
    .option("--repository <owner/name>", "a repository whose pushes count, or owner/*", collect)
    .option("--branch <name>", "a branch whose pushes count (default: main)", collect)
    .option("--upgrade", "pin an existing app to this version, and keep its settings")
    .addHelpText(
      ...examples("slipway scaffold ../deployer --repository 'acme/*'", "slipway scaffold ../deployer --upgrade"),
    )
    .action(async (path: string, options: ScaffoldOptions) =>
      (await import("./scaffold.js")).scaffold(cli, path, options),
    );

  withAwsCredentials(program.command("admin"))
    .description("Make someone an administrator of an installation, and sign this command line in as them")
    .argument("<email>", "their e-mail address")
    .addHelpText(...examples("slipway admin you@example.com --region eu-west-1"))
    .action(async (email: string, options: Whereabouts) => (await import("./admin.js")).admin(cli, email, options));

  withAwsCredentials(program.command("bootstrap"))
    .description(
      "Create the roles, image repositories and buckets that a repository's pipelines need in their accounts",
    )
    .argument("[path]", "the repository's folder", ".")
    .option("--repository <owner/name>", "the repository on GitHub (default: the remote `origin`)")
    .option(
      "--management-profile <profile>",
      "the AWS profile of the organization's management account, to assume roles from",
    )
    .option(
      "--role-name <role>",
      "the role to assume in target accounts (default: that of Organizations or Control Tower)",
      collect,
    )
    .option("--target-profile <account=profile>", "use this AWS profile in that account, in place of a role", collect)
    .option("--prune", "also remove the roles, rights and other resources that this working tree lacks")
    .option("--dry-run", "say which stacks would change, and change nothing")
    .option("--out <dir>", "write the CloudFormation templates to this folder, and deploy nothing")
    .addHelpText(
      ...examples(
        "slipway bootstrap --management-profile management",
        "slipway bootstrap --prune --dry-run",
        "slipway bootstrap --target-profile 222222222222=production",
        "slipway bootstrap --out templates",
      ),
    )
    .action(async (path: string, options: BootstrapOptions) =>
      (await import("./bootstrap.js")).bootstrap(cli, path, options),
    );

  withAwsCredentials(program.command("doctor"))
    .description("Check an installation, and name the fix for each finding")
    .option("--smoke", "also run a harmless job on Lambda, Fargate and CodeBuild; it costs a few cents")
    .addHelpText(...examples("slipway doctor", "slipway doctor --smoke --profile cicd"))
    .action(async (options: Whereabouts & { smoke?: boolean }) => (await import("./doctor.js")).doctor(cli, options));
};
