import { z } from "zod";
import type { SlackConnection } from "../../control/integrations.js";
import { readCredentials } from "../delivery/credentials.js";

const SlackCredentialsSchema = z.object({ botToken: z.string().min(1), signingSecret: z.string().min(1) });
export type SlackCredentials = z.infer<typeof SlackCredentialsSchema>;

export async function readSlackCredentials(
  connection: SlackConnection | undefined,
): Promise<SlackCredentials | undefined> {
  return connection && readCredentials(connection.store, SlackCredentialsSchema, "Slack");
}
