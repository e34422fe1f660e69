import * as z from "zod";
import type { Notification } from "../plan/plan.js";
import type { Reporter } from "./report.js";
import { advice, quote } from "./wording.js";
import { type Draft, nodeOf } from "./yaml/conform.js";
import { name, optional, required, texts } from "./yaml/fields.js";
import { choiceFrom } from "./yaml/tree.js";

const destination = z.object({
  channel: required(name, 'The channel, in quotes: "#ops".'),
  events: required(texts, "What to announce, such as stage_failed and approval_required."),
});

/** Each key is the name of an integration. */
export const notificationsSchema = z.object({ slack: optional(destination, "Messages to Slack.") });

/** `known` are the events that the file's format can announce. */
export function readNotifications(
  draft: Draft<z.output<typeof notificationsSchema>> | undefined,
  known: string[],
  report: Reporter,
): Notification[] {
  return Object.entries(draft ?? {}).flatMap(([integration, wanted]) => {
    const { channel, events: written = [] } = wanted;
    const events = written.flatMap((name, index) => {
      const event = choiceFrom(name, known);
      if (event) return event;
      const message = `Unknown event ${quote(name)} is never sent. ${advice(name, known, "events")}`;
      report.warning(nodeOf(written, index), "invalid-value", message);
      return [];
    });
    if (!channel?.includes("${{")) return channel ? { integration, channel, events } : [];
    report.error(nodeOf(wanted, "channel"), "misplaced-expression", '"channel" cannot hold an expression.');
    return [];
  });
}
