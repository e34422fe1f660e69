import { UserError } from "../base/errors.js";
import type { Control } from "../control/control.js";
import type { AuditEvent } from "../control/model/event.js";
import { runTable } from "../control/runs/runs.js";
import { recordFailure, type Service } from "./delivery/failures.js";

/** Whether GitHub or Slack could show anything of the event. */
export function isDeliverable(event: AuditEvent): event is AuditEvent & { run: string } {
  return event.run !== undefined && !event.type.startsWith("job_");
}

/**
 * Tells GitHub and Slack of an event, each whatever becomes of the other. It may be called twice and in any order.
 * It throws only when trying again could help; a refusal goes to `warn` and to `slipway doctor`.
 */
export async function deliverEvent(
  control: Control,
  event: AuditEvent,
  warn: (message: string) => void = console.warn,
): Promise<void> {
  const { github, slack } = control.integrations ?? {};
  const run = (github || slack) && isDeliverable(event) ? await runTable(control).get(event.run) : undefined;
  if (run?.kind !== "pipeline" && run?.kind !== "registry") return;

  async function deliver(service: Service, send: () => Promise<void>): Promise<void> {
    try {
      await send();
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      const message = `Could not report run ${event.run} of ${event.name}. ${error.message}`;
      warn(message);
      await recordFailure(control, service, message);
    }
  }

  const outcomes = await Promise.allSettled([
    github && deliver("github", async () => (await import("./github/checks.js")).reportRun(control, github, run)),
    slack && deliver("slack", async () => (await import("./slack/notify.js")).notifySlack(control, slack, run, event)),
  ]);
  for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
}
