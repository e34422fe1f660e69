import type { Command } from "commander";
import { type Cli, type CommandGroup, collect, examples, remote } from "../terminal/cli.js";
import type { TeamOptions } from "./access.js";

const ROLES = "viewer, operator, approver or admin, or ROLE@PROJECT[:PIPELINE] to limit it; repeat it for several";

function userCommands(program: Command, cli: Cli): void {
  const user = program.command("user").description("Manage who can sign in");
  remote(user.command("list"))
    .description("List the users and their roles")
    .addHelpText(...examples("slipway user list --server https://slipway.example.com"))
    .action(async () => (await import("./access.js")).listUsers(cli));
  remote(user.command("set <email>"))
    .description("Add a user, or replace their roles")
    .requiredOption("--role <role>", ROLES, collect)
    .option("--slack <id>", "their Slack member id, to approve from Slack")
    .option("--github <login>", "their GitHub login, to approve where a commit's author may not")
    .addHelpText(...examples("slipway user set dev@example.com --role operator --role approver --slack U024BE7LH"))
    .action(async (email: string, options: { role: string[]; slack?: string; github?: string }) =>
      (await import("./access.js")).setUser(cli, email, options),
    );
  remote(user.command("remove <email>"))
    .description("Remove a user, with their tokens and sign-ins")
    .addHelpText(...examples("slipway user remove dev@example.com"))
    .action(async (email: string) => (await import("./access.js")).removeUser(cli, email));
}

function teamCommands(program: Command, cli: Cli): void {
  const team = program.command("team").description("Manage teams, which share roles and can be named as approvers");
  remote(team.command("list"))
    .description("List the teams, with their people and roles")
    .addHelpText(...examples("slipway team list"))
    .action(async () => (await import("./access.js")).listTeams(cli));
  remote(team.command("set <name>"))
    .description('Create a team, or change it. Each flag replaces its list, and the value "none" empties it')
    .option("--member <email>", "a user; repeat it for several", collect)
    .option("--group <name>", "a group of the identity provider, whose people are members; repeat it", collect)
    .option("--role <role>", "viewer, operator or approver, or ROLE@PROJECT[:PIPELINE] to limit it; repeat it", collect)
    .addHelpText(...examples("slipway team set payments --group eng-payments --role operator@acme/shop:billing"))
    .action(async (name: string, options: TeamOptions) => (await import("./access.js")).setTeam(cli, name, options));
  remote(team.command("remove <name>"))
    .description("Remove a team; its people lose its roles")
    .addHelpText(...examples("slipway team remove payments"))
    .action(async (name: string) => (await import("./access.js")).removeTeam(cli, name));
}

function tokenCommands(program: Command, cli: Cli): void {
  const token = program.command("token").description("Manage API tokens");
  remote(token.command("list"))
    .description("List everyone's tokens")
    .addHelpText(...examples("slipway token list"))
    .action(async () => (await import("./access.js")).listTokens(cli));
  remote(token.command("create <name>"))
    .description("Create a token for a script, and print it once")
    .requiredOption("--role <role>", ROLES, collect)
    .option("--days <n>", 'how long it lasts, or "never" for no expiry', "90")
    .addHelpText(...examples("slipway token create nightly-deploy --role operator --days 365"))
    .action(async (name: string, options: { role: string[]; days: string }) =>
      (await import("./access.js")).createToken(cli, name, options),
    );
  remote(token.command("revoke <id>"))
    .description("End a token at once")
    .addHelpText(...examples("slipway token revoke 3f9c2a7d41b08e65"))
    .action(async (id: string) => (await import("./access.js")).revokeToken(cli, id));
}

export const loginCommands: CommandGroup = (program, cli) => {
  remote(program.command("login [url]"))
    .description("Sign in to an installation, by confirming in a browser")
    .option("--with-token", "read a token from standard input instead")
    .addHelpText(
      ...examples(
        "slipway login https://slipway.example.com",
        "slipway login https://slipway.example.com --with-token < token.txt",
      ),
    )
    .action(async (url: string | undefined, options: { withToken?: boolean }) =>
      (await import("./login.js")).login(cli, url, options.withToken === true),
    );
  remote(program.command("logout [url]"))
    .description("Revoke and forget the token that login stored")
    .addHelpText(...examples("slipway logout https://slipway.example.com"))
    .action(async (url: string | undefined) => (await import("./login.js")).logout(cli, url));
  userCommands(program, cli);
  teamCommands(program, cli);
  tokenCommands(program, cli);
};
