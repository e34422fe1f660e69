import * as z from "zod";
import type { Control } from "../control/control.js";
import { reconcile } from "../control/flow/reconcile.js";
import { REDELIVERY_MINUTES, redeliverFailed } from "../integrations/github/redelivery.js";
import { engineQuestions } from "./ports/engine-questions.js";

const TickSchema = z.object({ "detail-type": z.literal("Scheduled Event"), time: z.iso.datetime() });

/** What the reconciler function does for one event of EventBridge. */
export async function reconcilerPass(control: Control, event: unknown): Promise<void> {
  const asksEngine = engineQuestions(event, control.clock.now());
  const tick = TickSchema.safeParse(event).data;
  const looksAtGitHub = tick && new Date(tick.time).getUTCMinutes() % REDELIVERY_MINUTES === 0;
  // Side by side, because one run that cannot be reconciled fails every pass, and lost pushes must not wait for it.
  const outcomes = await Promise.allSettled([
    reconcile(control, { run: () => true, releases: true, asksEngine }),
    looksAtGitHub && redeliverFailed(control),
  ]);
  for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
}
