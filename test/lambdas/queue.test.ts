import { SQSClient } from "@aws-sdk/client-sqs";
import type { SQSEvent } from "aws-lambda";
import { expect, it, onTestFinished, vi } from "vitest";
import { consume } from "../../lib/aws/queue.js";
import { RateLimited } from "../../lib/base/errors.js";
import { HOUR, SECOND } from "../../lib/base/time.js";

const TRIES = 5;

/** A FIFO queue and Lambda's poller: a hidden message blocks its group, and each receipt counts as a try. */
async function drain(bodies: string[], ordered: boolean, handle: (body: unknown) => void) {
  const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  let [now, ids] = [0, 0];
  const message = (body: string, group: string) => ({ id: `${ids++}`, body, group, received: 0, visible: now });
  const queue = bodies.map((body) => message(JSON.stringify(body), "one"));
  const deduplicated = new Set<string>();
  const client = Object.assign(new SQSClient(), {
    async send({ input }: any) {
      if (input.ReceiptHandle) {
        expect(input.VisibilityTimeout).toSatisfy((seconds) => Number.isInteger(seconds) && seconds < 43_200);
        queue.find(({ id }) => id === input.ReceiptHandle)!.visible = now + input.VisibilityTimeout * SECOND;
      } else if (!deduplicated.has(input.MessageDeduplicationId)) {
        deduplicated.add(input.MessageDeduplicationId);
        queue.push(message(input.MessageBody, input.MessageGroupId));
      }
    },
  });
  const outcomes: [unknown, number | "dead"][] = [];
  const handler = consume({
    client,
    queueUrl: "queue",
    tries: TRIES,
    ordered,
    async handle(body) {
      handle(body);
      outcomes.push([body, Math.floor(now / HOUR)]);
    },
  });
  while (queue.length > 0) {
    const heads = queue.filter((one) => queue.find(({ group }) => group === one.group) === one);
    const next = heads.sort((a, b) => a.visible - b.visible)[0]!;
    now = Math.max(now, next.visible);
    next.visible = now + 90 * SECOND;
    let kept = false;
    if (++next.received > TRIES) outcomes.push([JSON.parse(next.body), "dead"]);
    else {
      const attributes = { MessageGroupId: next.group, ApproximateReceiveCount: `${next.received}` };
      const event = { Records: [{ messageId: next.id, receiptHandle: next.id, body: next.body, attributes }] };
      kept = await handler(event as SQSEvent).then(
        ({ batchItemFailures }) => batchItemFailures.length > 0,
        () => true,
      );
    }
    if (!kept) queue.splice(queue.indexOf(next), 1);
  }
  return outcomes;
}

/** Meets an hour's limit with the first so many tries of the message "limited". */
function limited(times: number) {
  let left = times;
  return (body: unknown) => {
    if (body === "limited" && left-- > 0) throw new RateLimited("Limited", Date.now() + HOUR);
  };
}

it("a push waits until a rate limit ends, and keeps its place", async () => {
  expect(await drain(["limited", "later"], true, limited(1))).toEqual([
    ["limited", 1],
    ["later", 1],
  ]);
});

it("a report that waits holds up no other", async () => {
  expect(await drain(["limited", "later"], false, limited(2))).toEqual([
    ["later", 0],
    ["limited", 1],
  ]);
});

it.each([true, false])("no number of limits makes a dead letter (ordered: %s)", async (ordered) => {
  expect(await drain(["limited"], ordered, limited(4 * TRIES))).toEqual([["limited", expect.any(Number)]]);
});

it("any other failure uses up the tries", async () => {
  expect(await drain(["bad"], true, () => expect.unreachable())).toEqual([["bad", "dead"]]);
});
