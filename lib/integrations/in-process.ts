import { setTimeout as delay } from "node:timers/promises";
import { Invalid, messageOf, Refused } from "../base/errors.js";
import { MINUTE, SECOND } from "../base/time.js";
import { approvalTable } from "../control/approvals/requests.js";
import type { Control } from "../control/control.js";
import type { Integrations } from "../control/integrations.js";
import type { AuditEvent } from "../control/model/event.js";
import type { Notifier } from "../control/ports.js";
import { deliverEvent, isDeliverable } from "./deliver.js";

const PACE = { retryMs: [2 * SECOND, 10 * SECOND, MINUTE, 5 * MINUTE], watchMs: 2 * SECOND };

export function integrationsFromEnvironment(env: NodeJS.ProcessEnv): Integrations {
  const { SLIPWAY_SLACK_TOKEN: botToken, SLIPWAY_SLACK_SIGNING_SECRET: signingSecret } = env;
  if (!botToken && !signingSecret) return {};
  if (!botToken || !signingSecret) {
    throw new Invalid("Slack needs both SLIPWAY_SLACK_TOKEN and SLIPWAY_SLACK_SIGNING_SECRET, and only one is set.");
  }
  const store = {
    read: async () => JSON.stringify({ botToken, signingSecret }),
    write: () => Promise.reject(new Refused("This server takes Slack's credentials from its environment.")),
  };
  return { slack: { store, apiUrl: env.SLIPWAY_SLACK_API_URL || undefined } };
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

  function enqueue(event: AuditEvent & { run: string }, [wait, ...later]: number[]): void {
    const delivery = (queues.get(event.run) ?? Promise.resolve())
      .then(() => deliverEvent(control(), event, warn))
      .catch((error) => {
        const what = `Could not report ${event.type} of run ${event.run}: ${messageOf(error)}`;
        if (wait === undefined || closing.signal.aborted) warn(what);
        else void pause(wait).then((due) => (due ? enqueue(event, later) : warn(what)));
      })
      .finally(() => queues.get(event.run) === delivery && queues.delete(event.run));
    queues.set(event.run, delivery);
  }

  /** `slipway approve` decides in a process of its own, whose events never come here. */
  async function watch(event: AuditEvent & { run: string }, approval: string): Promise<void> {
    while (await pause(pace.watchMs)) {
      if ((await approvalTable(control()).get(approval))?.status !== "pending") return enqueue(event, pace.retryMs);
    }
  }

  return {
    async publish(event) {
      const { github, slack } = control().integrations ?? {};
      if (!(github || slack) || !isDeliverable(event)) return;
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
