import { setTimeout as delay } from "node:timers/promises";
import { messageOf } from "../base/errors.js";
import { MINUTE, SECOND } from "../base/time.js";
import { approvalTable } from "../control/approvals/requests.js";
import type { Control } from "../control/control.js";
import type { Connections } from "../control/integrations.js";
import type { AuditEvent } from "../control/model/event.js";
import type { Notifier } from "../control/ports.js";
import { deliverEvent, isDeliverable, queueOf } from "./deliver.js";
import { INTEGRATIONS } from "./index.js";

const PACE = { retryMs: [2 * SECOND, 10 * SECOND, MINUTE, 5 * MINUTE], watchMs: 2 * SECOND };

export function integrationsFromEnvironment(env: NodeJS.ProcessEnv): Connections {
  return Object.fromEntries(INTEGRATIONS.map(({ name, local }) => [name, local?.connection(env)]));
}

export interface InProcessNotifier extends Notifier {
  /** For shutdown: makes the deliveries that are due, and gives up those that wait for another try. */
  drain(): Promise<void>;
}

/** Delivers in the background, one event of a run at a time. */
export function inProcessNotifier(
  control: () => Control,
  warn: (message: string) => void,
  pace = PACE,
): InProcessNotifier {
  const queues = new Map<string, Promise<void>>();
  const closing = new AbortController();
  const pause = (milliseconds: number): Promise<boolean> =>
    delay(milliseconds, true, { signal: AbortSignal.any([closing.signal]), ref: false }).catch(() => false);

  function enqueue(event: AuditEvent, [wait, ...later]: number[]): void {
    const queue = queueOf(event);
    const delivery = (queues.get(queue) ?? Promise.resolve())
      .then(() => deliverEvent(control(), event, warn))
      .catch((error) => {
        const what = `Could not report ${event.type}${event.run ? ` of run ${event.run}` : ""}: ${messageOf(error)}`;
        if (wait === undefined || closing.signal.aborted) warn(what);
        else void pause(wait).then((due) => (due ? enqueue(event, later) : warn(what)));
      })
      .finally(() => queues.get(queue) === delivery && queues.delete(queue));
    queues.set(queue, delivery);
  }

  /** Polls a request for decisions, because `slipway approve` runs in another process whose events never come here. */
  async function watch(event: AuditEvent, approval: string): Promise<void> {
    for (let approvals = 0; await pause(pace.watchMs); ) {
      const request = await approvalTable(control()).get(approval);
      if (request?.status !== "pending") return enqueue(event, pace.retryMs);
      if ((request.approvals?.length ?? 0) > approvals) enqueue(event, pace.retryMs);
      approvals = request.approvals?.length ?? 0;
    }
  }

  return {
    async publish(event) {
      if (!isDeliverable(control(), event)) return;
      enqueue(event, pace.retryMs);
      if (event.type === "approval_required" && event.approval) {
        watch(event, event.approval).catch((error) => warn(messageOf(error)));
      }
    },
    async drain() {
      closing.abort();
      while (queues.size > 0) await Promise.all(queues.values());
    },
  };
}
