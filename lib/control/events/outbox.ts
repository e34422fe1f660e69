import { messageOf } from "../../base/errors.js";
import { SECOND } from "../../base/time.js";
import type { Control } from "../control.js";
import type { AuditEvent } from "../model/event.js";
import type { Notifier } from "../ports.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";

/** A notifier that also tells its own process of the events that it publishes. */
export interface ProcessNotifier extends Notifier {
  /** The notifier for external services alone, used to resend other processes' events. Null if there is none. */
  outside?: Notifier | null;
}

/** A younger event is not resent, because the process that made it may still be sending it. */
const GRACE_MS = 30 * SECOND;
const EVENTS_PER_PASS = 100;
/** Enough for a pass to get past one bad event, and few enough that it gives up early in an outage. */
const FAILURES_PER_PASS = 3;

const outbox = (control: Control): Table<{ event: AuditEvent; since: number }> => new Table(control, TableKeys.outbox);

function outsideOf({ notifier }: { notifier: ProcessNotifier }): Notifier | null {
  return notifier.outside === undefined ? notifier : notifier.outside;
}

/** Publishes an event and has `record` log it. The event stays in the outbox until both are done. */
export async function send(control: Control, event: AuditEvent, record: () => Promise<void>): Promise<void> {
  const kept = outsideOf(control) !== null;
  if (kept) await outbox(control).create(event.id, { event, since: control.clock.now() });
  const published = await control.notifier.publish(event).then(
    () => true,
    () => false,
  );
  await record();
  // If the deletion fails, the event is sent again, which is harmless.
  if (kept && published)
    await outbox(control)
      .delete(event.id)
      .catch(() => {});
}

/** Logs and publishes the events that are still in the outbox, oldest first. */
export async function sendAgain(control: Control, record: (event: AuditEvent) => Promise<void>): Promise<void> {
  const outside = outsideOf(control);
  if (outside === null) return;
  const failures: unknown[] = [];
  for (const { event, since } of (await outbox(control).page({ limit: EVENTS_PER_PASS })).items) {
    if (control.clock.now() - since < GRACE_MS) continue;
    try {
      await record(event);
      await outside.publish(event);
      await outbox(control).delete(event.id);
    } catch (error) {
      if (failures.push(error) === FAILURES_PER_PASS) break;
    }
  }
  const [cause] = failures;
  if (failures.length > 0) throw new Error(`An event stays in the outbox: ${messageOf(cause)}`, { cause });
}
