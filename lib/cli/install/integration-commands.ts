import { type CommandGroup, examples, remote } from "../terminal/cli.js";

const SERVER = "--server https://slipway.example.com";

export const integrationCommands: CommandGroup = (program, cli) => {
  const load = () => import("./integrations.js");

  const github = program.command("github").description("Connect an installation to GitHub");
  remote(github.command("setup"))
    .description("Print a one-time link that creates and connects a GitHub App")
    .option("--org <login>", "the organization that will own the App (default: your personal account)")
    .addHelpText(...examples(`slipway github setup --org acme ${SERVER}`))
    .action(async (options: { org?: string }) => (await load()).setUpGitHub(cli, options.org));
  remote(github.command("connect"))
    .description("Connect with a plain token, from a prompt or standard input, and print the webhook's settings")
    .option("--new-webhook-secret", "replace the webhook secret too")
    .addHelpText(...examples(`slipway github connect ${SERVER} < token.txt`))
    .action(async (options: { newWebhookSecret?: boolean }) =>
      (await load()).connectGitHub(cli, options.newWebhookSecret === true),
    );

  const slack = program.command("slack").description("Connect an installation to Slack");
  remote(slack.command("manifest"))
    .description("Print the app manifest to paste into Slack")
    .addHelpText(...examples(`slipway slack manifest ${SERVER}`))
    .action(async () => (await load()).printSlackManifest(cli));
  remote(slack.command("connect"))
    .description("Store the app's bot token and signing secret, from prompts or two lines of standard input")
    .addHelpText(...examples(`slipway slack connect ${SERVER}`))
    .action(async () => (await load()).connectSlack(cli));
};
