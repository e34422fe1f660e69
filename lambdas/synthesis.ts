import type { SQSEvent } from "aws-lambda";
import { awsControl } from "../lib/aws/host.js";
import { PushSchema } from "../lib/control/model/push.js";
import { acceptPush } from "../lib/control/operations/push.js";

const control = awsControl();

export async function handler({ Records }: SQSEvent): Promise<void> {
  for (const { body } of Records) await acceptPush(control, PushSchema.parse(JSON.parse(body)), { warn: console.warn });
}
