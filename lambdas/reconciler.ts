import * as z from "zod";
import { awsControl } from "../lib/aws/host.js";
import { engineQuestions } from "../lib/aws/ports/engine-questions.js";
import { reconcile } from "../lib/control/flow/reconcile.js";
import { REDELIVERY_MINUTES, redeliverFailed } from "../lib/integrations/github/redelivery.js";

const control = awsControl();

const TickSchema = z.object({ "detail-type": z.literal("Scheduled Event"), time: z.iso.datetime() });

export async function handler(event: unknown): Promise<void> {
  await reconcile(control, {
    run: () => true,
    releases: true,
    asksEngine: engineQuestions(event, control.clock.now()),
  });
  const tick = TickSchema.safeParse(event).data;
  if (tick && new Date(tick.time).getUTCMinutes() % REDELIVERY_MINUTES === 0) await redeliverFailed(control);
}
