import { Refused } from "../../base/errors.js";
import type { Control } from "../../control/control.js";
import { auditSetting } from "../../control/events/audit.js";
import type { Connection } from "../../control/integrations.js";
import type { Actor } from "../../control/model/event.js";
import { forgetFailure } from "../delivery/failures.js";
import type { Health } from "../delivery/integration.js";
import { slackCaller } from "./client.js";
import { readSlackCredentials, type SlackCredentials } from "./credentials.js";

async function workspaceOf(connection: Connection, { botToken }: SlackCredentials): Promise<string> {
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
  await auditSetting(control, actor, `Connected the Slack workspace ${workspace}`);
  return { workspace };
}

export async function checkSlack(connection: Connection): Promise<Health | undefined> {
  const credentials = await readSlackCredentials(connection);
  return (
    credentials && {
      status: "ok",
      message: `Connected to the workspace ${await workspaceOf(connection, credentials)}.`,
    }
  );
}
