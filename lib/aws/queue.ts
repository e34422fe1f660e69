import {
  ChangeMessageVisibilityCommand,
  SendMessageCommand,
  SQSClient,
  type SQSClientConfig,
} from "@aws-sdk/client-sqs";
import type { SQSBatchResponse, SQSEvent, SQSRecord } from "aws-lambda";
import { RateLimited } from "../base/errors.js";
import { sha256 } from "../base/hash.js";
import { HOUR, SECOND } from "../base/time.js";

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

/** SQS hides a message for at most 12 hours from when it was received. */
const LONGEST_WAIT_MS = 11 * HOUR;
/** Spreads out the messages that wait for one limit, so that they do not bring on the next. */
const SPREAD_MS = 30 * SECOND;
const WAITING_GROUP = "waiting-";

export interface Consumer {
  client: SQSClient;
  queueUrl: string;
  /** How often the queue hands a message over before it becomes a dead letter. */
  tries: number;
  /** Whether the later messages of a group wait behind one that waits for a rate limit. */
  ordered: boolean;
  handle(message: unknown): Promise<void>;
}

/** Leaves a message in the queue until the limit ends. False if a copy took its place, which has all its tries anew. */
async function holdBack({ client, queueUrl, tries, ordered }: Consumer, record: SQSRecord, until: number) {
  const { MessageGroupId: own = "", ApproximateReceiveCount: received } = record.attributes;
  const group = ordered || own.startsWith(WAITING_GROUP) ? own : WAITING_GROUP + own;
  // One try is kept in hand, because a throttled function uses up tries unseen.
  if (group !== own || Number(received) >= tries - 1) {
    const copy = { MessageBody: record.body, MessageGroupId: group, MessageDeduplicationId: sha256(record.messageId) };
    await client.send(new SendMessageCommand({ QueueUrl: queueUrl, ...copy }));
    return false;
  }
  const wait = Math.min(Math.max(until - Date.now(), 0) + Math.random() * SPREAD_MS, LONGEST_WAIT_MS);
  const hidden = { ReceiptHandle: record.receiptHandle, VisibilityTimeout: Math.ceil(wait / SECOND) };
  await client.send(new ChangeMessageVisibilityCommand({ QueueUrl: queueUrl, ...hidden }));
  return true;
}

/** A function's handler for a queue that gives it one message at a time. No rate limit makes a dead letter. */
export function consume(consumer: Consumer): (event: SQSEvent) => Promise<SQSBatchResponse> {
  return async ({ Records }) => {
    const batchItemFailures = [];
    for (const record of Records) {
      try {
        await consumer.handle(JSON.parse(record.body));
      } catch (error) {
        if (!(error instanceof RateLimited)) throw error;
        console.warn(error.message);
        if (await holdBack(consumer, record, error.until)) batchItemFailures.push({ itemIdentifier: record.messageId });
      }
    }
    return { batchItemFailures };
  };
}
