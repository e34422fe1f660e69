import { Refused } from "../../base/errors.js";
import type { Control } from "../../control/control.js";
import { audit } from "../../control/events/audit.js";
import type { SlackConnection } from "../../control/integrations.js";
import type { Actor } from "../../control/model/event.js";
import { forgetFailure } from "../delivery/failures.js";
import type { Health } from "../delivery/finding.js";
import { slackCaller } from "./client.js";
import { readSlackCredentials, type SlackCredentials } from "./credentials.js";

async function workspaceOf(connection: SlackConnection, { botToken }: SlackCredentials): Promise<string> {
  const { team } = await slackCaller(connection, botToken)(({ auth }) => auth.test());
  return team ?? "Slack";
}

/** Stores the credentials if Slack accepts the token. Only a button press can prove the signing secret. */
export async function connectSlack(
  control: Control,
  credentials: SlackCredentials,
  actor: Actor,
): Promise<{ workspace: string }> {
  const connection = control.integrations?.slack;
  if (!connection) {
    throw new Refused(
      "Name an installation with --server URL. `slipway serve` reads SLIPWAY_SLACK_TOKEN and SLIPWAY_SLACK_SIGNING_SECRET.",
    );
  }
  const workspace = await workspaceOf(connection, credentials);
  await connection.store.write(JSON.stringify(credentials));
  await forgetFailure(control, "slack");
  await audit(control, { type: "setting_changed", actor, summary: `Connected the Slack workspace ${workspace}` });
  return { workspace };
}

/** Undefined where Slack is not connected. */
export async function describeSlack({ integrations }: Control): Promise<Health | undefined> {
  const credentials = await readSlackCredentials(integrations?.slack);
  if (!integrations?.slack || !credentials) return undefined;
  return { status: "ok", message: `Connected to the workspace ${await workspaceOf(integrations.slack, credentials)}.` };
}
