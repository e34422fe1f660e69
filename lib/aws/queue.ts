import { SendMessageCommand, SQSClient, type SQSClientConfig } from "@aws-sdk/client-sqs";
import { sha256 } from "../base/hash.js";

/** Sends requests to the SDK's configured endpoint, and not to the host in the queue's URL. */
export function queueClient(config: SQSClientConfig): SQSClient {
  return new SQSClient({ ...config, useQueueUrlAsEndpoint: false });
}

/** Sends to a FIFO queue. Messages of one group arrive in order, and a repeat within five minutes is dropped. */
export async function enqueue(client: SQSClient, queueUrl: string, group: string, message: unknown): Promise<void> {
  const body = JSON.stringify(message);
  await client.send(
    new SendMessageCommand({
      QueueUrl: queueUrl,
      MessageBody: body,
      // Hashed, because SQS limits these ids to 128 characters from a restricted set.
      MessageGroupId: sha256(group),
      MessageDeduplicationId: sha256(body),
    }),
  );
}
