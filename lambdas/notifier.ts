import type { SQSEvent } from "aws-lambda";
import { awsControl } from "../lib/aws/host.js";
import { AuditEventSchema } from "../lib/control/model/event.js";
import { deliverEvent } from "../lib/integrations/deliver.js";

const control = awsControl();

export async function handler({ Records }: SQSEvent): Promise<void> {
  for (const { body } of Records) await deliverEvent(control, AuditEventSchema.parse(JSON.parse(body)));
}
