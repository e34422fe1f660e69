import type { Client } from "../../api/route.js";
import { integrationRoutes } from "../../api/routes/integrations.js";
import { Invalid } from "../../base/errors.js";
import { slackManifest } from "../../integrations/slack/manifest.js";
import { serverUrl } from "../connection/credentials.js";
import type { Cli } from "../terminal/cli.js";
import { readHiddenLines } from "../terminal/hidden-input.js";

function serverOf({ server }: Cli): string {
  if (server === undefined) throw new Invalid("Name the installation with --server URL or SLIPWAY_SERVER.");
  return serverUrl(server).origin;
}

function installation(cli: Cli): Promise<Client> {
  serverOf(cli);
  return cli.client();
}

export async function setUpGitHub(cli: Cli, organization: string | undefined): Promise<void> {
  const link = await (await installation(cli)).call(integrationRoutes.createGitHubSetupLink, { organization });
  cli.stderr.write("Open this link within an hour. Keep it to yourself: whoever opens it chooses the App.\n");
  cli.print(link, () => link.url);
}

export async function connectGitHub(cli: Cli, newWebhookSecret: boolean): Promise<void> {
  const client = await installation(cli);
  const [token = ""] = await readHiddenLines(cli, ["GitHub token"]);
  const connected = await client.call(integrationRoutes.connectGitHub, { token, newWebhookSecret });
  const { login, webhookUrl, webhookSecret } = connected;
  cli.print(connected, () =>
    webhookSecret === null
      ? `Connected to GitHub as ${login}. The webhook's secret has not changed.`
      : [
          `Connected to GitHub as ${login}. Add a webhook for push events to each repository:`,
          `  Payload URL  ${webhookUrl}`,
          `  Secret       ${webhookSecret}`,
          "The secret is shown only this once.",
        ].join("\n"),
  );
}

export function printSlackManifest(cli: Cli): void {
  const manifest = slackManifest(serverOf(cli));
  cli.stderr.write(
    'Paste this at https://api.slack.com/apps under "Create New App", install the app, then run `slipway slack connect`.\n',
  );
  cli.print(manifest, () => JSON.stringify(manifest, null, 2));
}

export async function connectSlack(cli: Cli): Promise<void> {
  const client = await installation(cli);
  const [botToken = "", signingSecret = ""] = await readHiddenLines(cli, ["Bot User OAuth Token", "Signing Secret"]);
  const connected = await client.call(integrationRoutes.connectSlack, { botToken, signingSecret });
  cli.print(connected, () =>
    [
      `Connected to the workspace ${connected.workspace}.`,
      "Link each approver with: slipway user set EMAIL --role approver --slack MEMBER_ID",
    ].join("\n"),
  );
}
