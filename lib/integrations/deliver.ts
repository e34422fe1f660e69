import { UserError } from "../base/errors.js";
import type { Control } from "../control/control.js";
import type { AuditEvent } from "../control/model/event.js";
import { recordFailure } from "./delivery/failures.js";
import { INTEGRATIONS } from "./index.js";

export function isDeliverable({ integrations }: Pick<Control, "integrations">, event: AuditEvent): boolean {
  return INTEGRATIONS.some(({ name, wants }) => integrations?.[name] && wants(event));
}

/** The events of one queue are delivered one at a time. */
export const queueOf = (event: AuditEvent): string => event.run ?? "installation";

/**
 * Delivers an event to each integration, even if another fails. Safe to repeat and to call in any order. Throws only if
 * a retry could help; a refusal is reported to `warn` and to `slipway doctor`.
 */
export async function deliverEvent(
  control: Control,
  event: AuditEvent,
  warn: (message: string) => void = console.warn,
): Promise<void> {
  const deliveries = INTEGRATIONS.map(async ({ name, wants, deliver }) => {
    const connection = control.integrations?.[name];
    try {
      if (connection && wants(event)) await deliver(control, connection, event);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      const message = `Could not report ${event.run ? `run ${event.run} of ${event.name}` : event.type}. ${error.message}`;
      warn(message);
      await recordFailure(control, name, message);
    }
  });
  for (const outcome of await Promise.allSettled(deliveries)) if (outcome.status === "rejected") throw outcome.reason;
}
