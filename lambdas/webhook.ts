import { SecretsManagerClient } from "@aws-sdk/client-secrets-manager";
import type { APIGatewayProxyEventV2, APIGatewayProxyResultV2 } from "aws-lambda";
import { CLIENT_CONFIG } from "../lib/aws/client.js";
import { requireVariable } from "../lib/aws/environment.js";
import { integrationSecretName } from "../lib/aws/names.js";
import { credentialStore } from "../lib/aws/ports/secret-store.js";
import { enqueue, queueClient } from "../lib/aws/queue.js";
import { readGitHubCredentials } from "../lib/integrations/github/credentials.js";
import { allowList, branchList, receiveWebhook } from "../lib/integrations/github/webhook.js";

const secretName = integrationSecretName(requireVariable("SLIPWAY_NAME"), "github");
const store = credentialStore(new SecretsManagerClient(CLIENT_CONFIG), secretName);
const allows = allowList(requireVariable("SLIPWAY_REPOSITORIES").split(","));
const allowsBranch = branchList(JSON.parse(requireVariable("SLIPWAY_BRANCHES")));
const queueUrl = requireVariable("SLIPWAY_PUSH_QUEUE");
const sqs = queueClient(CLIENT_CONFIG);

export async function handler(event: APIGatewayProxyEventV2): Promise<APIGatewayProxyResultV2> {
  const { status, message } = await receiveWebhook(
    { headers: event.headers, body: Buffer.from(event.body ?? "", event.isBase64Encoded ? "base64" : "utf8") },
    {
      secret: (await readGitHubCredentials(store))?.webhookSecret,
      allows,
      allowsBranch,
      enqueue: (push) => enqueue(sqs, queueUrl, String(push.repositoryId ?? push.repository), push),
      enqueueRename: (rename) => enqueue(sqs, queueUrl, String(rename.repositoryId), rename),
    },
  );
  console.info({ delivery: event.headers["x-github-delivery"], status, message });
  return { statusCode: status, headers: { "content-type": "application/json" }, body: JSON.stringify({ message }) };
}
