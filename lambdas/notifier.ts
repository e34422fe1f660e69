import { CLIENT_CONFIG } from "../lib/aws/client.js";
import { awsControl } from "../lib/aws/host.js";
import { consume, queueClient } from "../lib/aws/queue.js";
import { QUEUE_TRIES } from "../lib/aws/queue-tries.js";
import { readStackFacts } from "../lib/aws/stack-facts.js";
import { AuditEventSchema } from "../lib/control/model/event.js";
import { deliverEvent } from "../lib/integrations/deliver.js";

const stackFacts = readStackFacts();
const control = awsControl(stackFacts);

export const handler = consume({
  client: queueClient(CLIENT_CONFIG),
  queueUrl: stackFacts.eventQueueUrl,
  tries: QUEUE_TRIES.events,
  // A report that waits for GitHub must not hold up the run's next request for approval in Slack.
  ordered: false,
  handle: (message) => deliverEvent(control, AuditEventSchema.parse(message)),
});
