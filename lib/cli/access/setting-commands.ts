import type { Command } from "commander";
import { type CommandGroup, collect, examples, remote } from "../terminal/cli.js";
import type { LimitOptions, ScopeOptions } from "./settings.js";

function scoped(command: Command): Command {
  return remote(command)
    .option("--project <name>", "for one project's blueprints; `.` is the repository here")
    .option("--env <name>", "with --project: for one of its environments");
}

export const settingCommands: CommandGroup = (program, cli) => {
  const settings = () => import("./settings.js");
  const secrets = program.command("secrets").description("Manage secrets; with no scope, the global ones");
  const secretCommand = (usage: string) =>
    scoped(secrets.command(usage))
      .option("--stage <name>", "for stage_secret() in stages of this name")
      .option("--pipeline <slug>", "with --project: that pipeline's own, which wins over the shared one");
  const only = [
    "--only <project[:pipeline]>",
    "let only these read a shared secret; `*` is a wildcard; repeat it",
  ] as const;

  secretCommand("set <name>")
    .description("Set a secret from standard input or a prompt; it is never shown again")
    .option(...only, collect)
    .addHelpText(
      ...examples(
        "slipway secrets set DB_PASSWORD --stage production",
        "slipway secrets set DB_PASSWORD --stage production --project acme/shop --pipeline billing",
        "slipway secrets set DEPLOY_KEY --project acme/shop --env qa < key.pem",
      ),
    )
    .action(async (name: string, options: LimitOptions) => (await settings()).setSecret(cli, name, options));
  secretCommand("limit <name>")
    .description("Choose which pipelines and blueprints may read a shared secret")
    .option(...only, collect)
    .option("--all", "lift the limit")
    .addHelpText(...examples("slipway secrets limit NPM_TOKEN --only acme/shop:web --only acme/site"))
    .action(async (name: string, options: LimitOptions) => (await settings()).limitSecret(cli, name, options));
  secretCommand("list")
    .description("List a scope's secrets by name")
    .addHelpText(...examples("slipway secrets list --stage production"))
    .action(async (options: ScopeOptions) => (await settings()).listSecrets(cli, options));
  secretCommand("delete <name>")
    .description("Delete a secret")
    .addHelpText(...examples("slipway secrets delete DB_PASSWORD --stage production"))
    .action(async (name: string, options: ScopeOptions) =>
      (await settings()).deleteEntry(cli, "deleteSecret", name, options),
    );

  const vars = program.command("vars").description("Manage blueprints' variables; with no scope, the global ones");
  scoped(vars.command("set <name> [value]"))
    .description("Set a variable; with no value, from standard input or a prompt")
    .addHelpText(...examples("slipway vars set REGION eu-west-1 --project acme/shop"))
    .action(async (name: string, value: string | undefined, options: ScopeOptions) =>
      (await settings()).setVariable(cli, name, value, options),
    );
  scoped(vars.command("list"))
    .description("List a scope's variables")
    .addHelpText(...examples("slipway vars list --project acme/shop --env qa"))
    .action(async (options: ScopeOptions) => (await settings()).listVariables(cli, options));
  scoped(vars.command("delete <name>"))
    .description("Delete a variable")
    .addHelpText(...examples("slipway vars delete REGION --project acme/shop"))
    .action(async (name: string, options: ScopeOptions) =>
      (await settings()).deleteEntry(cli, "deleteVariable", name, options),
    );
};
