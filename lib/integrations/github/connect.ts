import * as z from "zod";
import { Refused, UserError } from "../../base/errors.js";
import { randomKey } from "../../base/hash.js";
import type { Control } from "../../control/control.js";
import { auditSetting } from "../../control/events/audit.js";
import type { Connection } from "../../control/integrations.js";
import type { Actor } from "../../control/model/event.js";
import { forgetFailure } from "../delivery/failures.js";
import type { Health } from "../delivery/integration.js";
import { publicUrl } from "../delivery/links.js";
import { gitHubClient, type Send, sender } from "./client.js";
import { type GitHubCredentials, readGitHubCredentials } from "./credentials.js";
import { GITHUB_WEBHOOK_PATH } from "./webhook.js";

export function gitHubConnection({ integrations }: Control): Connection {
  if (integrations?.github) return integrations.github;
  throw new Refused(
    "Only an installation connects to GitHub: name one with --server URL. `slipway serve` reads folders.",
  );
}

export async function saveCredentials(control: Control, credentials: GitHubCredentials, actor: Actor): Promise<void> {
  await gitHubConnection(control).store.write(JSON.stringify(credentials));
  await forgetFailure(control, "github");
  const how = credentials.kind === "app" ? `as the App ${credentials.appId}` : "with a token";
  await auditSetting(control, actor, `Connected GitHub ${how}`);
}

async function loginOf(send: Send): Promise<string> {
  return z.object({ login: z.string() }).parse(await send("GET /user")).login;
}

/** Stores a token that GitHub accepts. An existing webhook secret is kept, and only a new secret is returned. */
export async function connectWithToken(
  control: Control,
  { token, newWebhookSecret }: { token: string; newWebhookSecret: boolean },
  actor: Actor,
): Promise<{ login: string; webhookUrl: string; webhookSecret: string | null }> {
  const connection = gitHubConnection(control);
  const webhookUrl = publicUrl(control) + GITHUB_WEBHOOK_PATH;
  const login = await loginOf(sender(connection, token));
  const before = newWebhookSecret ? undefined : await readGitHubCredentials(connection.store).catch(ifUnreadable);
  const kept = before?.kind === "token" ? before.webhookSecret : undefined;
  const webhookSecret = kept ?? randomKey();
  await saveCredentials(control, { kind: "token", token, webhookSecret }, actor);
  return { login, webhookUrl, webhookSecret: kept ? null : webhookSecret };
}

/** Ignores garbled credentials, which reconnecting replaces. An unreachable store may hold a secret in use. */
function ifUnreadable(error: unknown): undefined {
  if (error instanceof UserError) return undefined;
  throw error;
}

const AppSchema = z.object({
  name: z.string(),
  html_url: z.string(),
  installations_count: z.number().optional(),
  events: z.array(z.string()).optional(),
});

export async function checkGitHub(connection: Connection): Promise<Health | undefined> {
  const client = await gitHubClient(connection);
  if (!client) return undefined;
  if (client.kind === "token")
    return { status: "ok", message: `Connected with a token of ${await loginOf(client.asSelf)}.` };

  const app = AppSchema.parse(await client.asSelf("GET /app"));
  const advice =
    app.events?.includes("repository") === false
      ? " To follow renames at once, subscribe it to Repository events."
      : "";
  if (app.installations_count !== 0)
    return { status: "ok", message: `Connected as the GitHub App ${app.name}.${advice}` };
  return {
    status: "broken",
    message: `The GitHub App ${app.name} is not installed on any repository.`,
    fix: `Install it at ${app.html_url}/installations/new`,
  };
}
