import {
  CreateSecretCommand,
  DescribeSecretCommand,
  type DescribeSecretResponse,
  GetSecretValueCommand,
  PutSecretValueCommand,
  RestoreSecretCommand,
  type SecretsManagerClient,
} from "@aws-sdk/client-secrets-manager";
import type { CredentialStore } from "../../control/integrations.js";
import { onceSettled, tolerate } from "../client.js";

const MISSING = "ResourceNotFoundException";
/** The error for a secret that is scheduled for deletion. */
const DELETED = "InvalidRequestException";
const CACHE_MS = 15_000;

export function describeSecret(client: SecretsManagerClient, id: string): Promise<DescribeSecretResponse | undefined> {
  return tolerate(client.send(new DescribeSecretCommand({ SecretId: id })), MISSING);
}

/** Creates, replaces or brings back a secret. */
export async function writeSecret(client: SecretsManagerClient, id: string, value: string): Promise<void> {
  const found = await describeSecret(client, id);
  if (found === undefined) {
    const create = new CreateSecretCommand({ Name: id, SecretString: value, Description: "Managed by Slipway" });
    if (await tolerate(client.send(create), "ResourceExistsException")) return;
  } else if (found.DeletedDate) {
    await client.send(new RestoreSecretCommand({ SecretId: id }));
  }
  const put = new PutSecretValueCommand({ SecretId: id, SecretString: value });
  await onceSettled(() => client.send(put), MISSING, DELETED);
}

/** Slipway's own credentials for GitHub or Slack. The secret exists, and costs money, only once it has been written. */
export function credentialStore(client: SecretsManagerClient, id: string): CredentialStore {
  let cached: { text: string; until: number } | undefined;
  const remember = (text: string) => {
    cached = { text, until: Date.now() + CACHE_MS };
  };
  return {
    async read() {
      if (cached && cached.until > Date.now()) return cached.text;
      const found = await tolerate(client.send(new GetSecretValueCommand({ SecretId: id })), MISSING, DELETED);
      if (found?.SecretString !== undefined) remember(found.SecretString);
      return found?.SecretString;
    },

    async write(text) {
      await writeSecret(client, id, text);
      remember(text);
    },
  };
}
