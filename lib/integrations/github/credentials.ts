import * as z from "zod";
import type { CredentialStore } from "../../control/integrations.js";
import { readCredentials } from "../delivery/credentials.js";

const GitHubCredentialsSchema = z.discriminatedUnion("kind", [
  z.object({ kind: z.literal("app"), appId: z.number(), privateKey: z.string(), webhookSecret: z.string() }),
  z.object({ kind: z.literal("token"), token: z.string(), webhookSecret: z.string() }),
]);
export type GitHubCredentials = z.infer<typeof GitHubCredentialsSchema>;

export function readGitHubCredentials(store: CredentialStore): Promise<GitHubCredentials | undefined> {
  return readCredentials(store, GitHubCredentialsSchema, "GitHub");
}
