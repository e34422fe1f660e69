import { CLIENT_CONFIG } from "../lib/aws/client.js";
import { requireVariable } from "../lib/aws/environment.js";
import { awsControl } from "../lib/aws/host.js";
import { consume, queueClient } from "../lib/aws/queue.js";
import { QUEUE_TRIES } from "../lib/aws/queue-tries.js";
import { PushSchema, RenameSchema } from "../lib/control/model/push.js";
import { acceptPush } from "../lib/control/operations/push.js";
import { followRename } from "../lib/control/repositories/repositories.js";

const control = awsControl();

export const handler = consume({
  client: queueClient(CLIENT_CONFIG),
  queueUrl: requireVariable("SLIPWAY_PUSH_QUEUE"),
  tries: QUEUE_TRIES.pushes,
  ordered: true,
  async handle(message) {
    const rename = RenameSchema.safeParse(message).data;
    if (rename) await followRename(control, rename);
    else await acceptPush(control, PushSchema.parse(message), { warn: console.warn });
  },
});
