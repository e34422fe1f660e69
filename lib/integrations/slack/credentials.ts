import * as z from "zod";
import { Invalid, Refused } from "../../base/errors.js";
import type { Connection } from "../../control/integrations.js";
import { readCredentials } from "../delivery/credentials.js";

const SlackCredentialsSchema = z.object({ botToken: z.string().min(1), signingSecret: z.string().min(1) });
export type SlackCredentials = z.infer<typeof SlackCredentialsSchema>;

export async function readSlackCredentials(connection: Connection | undefined): Promise<SlackCredentials | undefined> {
  return connection && readCredentials(connection.store, SlackCredentialsSchema, "Slack");
}

export function connectionFromEnvironment(env: NodeJS.ProcessEnv): Connection | undefined {
  const { SLIPWAY_SLACK_TOKEN: botToken, SLIPWAY_SLACK_SIGNING_SECRET: signingSecret } = env;
  if (!botToken && !signingSecret) return undefined;
  if (!botToken || !signingSecret) {
    throw new Invalid("Slack needs both SLIPWAY_SLACK_TOKEN and SLIPWAY_SLACK_SIGNING_SECRET, and only one is set.");
  }
  const store = {
    read: async () => JSON.stringify({ botToken, signingSecret }),
    write: () => Promise.reject(new Refused("This server takes Slack's credentials from its environment.")),
  };
  return { store, url: env.SLIPWAY_SLACK_API_URL || undefined };
}
