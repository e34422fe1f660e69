import * as z from "zod";
import { approvalsAffecting, getApproval } from "../../control/approvals/requests.js";
import type { Control } from "../../control/control.js";
import type { Connection } from "../../control/integrations.js";
import { getLane, stageLane } from "../../control/lanes/store.js";
import type { AuditEvent } from "../../control/model/event.js";
import type { Run } from "../../control/model/run.js";
import { warnedOf } from "../../control/releases/standing.js";
import { operationOf } from "../../control/runs/launch.js";
import { getRun, loadPlan, runTable } from "../../control/runs/runs.js";
import { viewApproval } from "../../control/views/approvals.js";
import { laneNotes } from "../../control/views/pipelines.js";
import { refresh, wasSent } from "../delivery/display.js";
import { pageUrl } from "../delivery/links.js";
import { SlackRefusal, slackCaller } from "./client.js";
import { readSlackCredentials } from "./credentials.js";
import { ANNOUNCEMENTS, type Announcement, approvalMessage, eventMessage, type Message } from "./messages.js";

/** An update needs the channel's id, which only the answer to the post gives. */
const PostedSchema = z.object({ channel: z.string(), ts: z.string() });

const AS_WRITTEN = { parse: "none", link_names: false } as const;

/** A failed build belongs to no stage, but is announced as `stage_failed` so that it is not missed. */
function announcementOf(run: Run, { type }: Pick<AuditEvent, "type">): Announcement | undefined {
  if (type === "run_ended") {
    return run.stages.some(({ name, status }) => name === null && status === "failed") ? "stage_failed" : undefined;
  }
  return type in ANNOUNCEMENTS ? (type as Announcement) : undefined;
}

/** The lane's notes about problems that this run has left in the stage. */
async function notesOnRun(control: Control, run: Run, stage: string | undefined): Promise<string[]> {
  if (stage === undefined) return [];
  const notes = await laneNotes(control, await getLane(control, stageLane(run, stage)), stage);
  return notes.flatMap((note) => (note.run === run.id && note.tone === "bad" ? note.text : []));
}

/** Posts the event if its pipeline asks for it, and brings the run's approval messages up to date. */
export async function notifySlack(control: Control, connection: Connection, event: AuditEvent): Promise<void> {
  const run = event.run ? await runTable(control).get(event.run) : undefined;
  if (!run?.machines) return;
  const wanted = (await loadPlan(control, run)).notifications?.find(({ integration }) => integration === "slack");
  const credentials = wanted && (await readSlackCredentials(connection));
  if (!wanted || !credentials) return;
  const { channel, events } = wanted;
  const call = slackCaller(connection, credentials.botToken);

  const show = (key: string, render: () => Promise<Message>) =>
    refresh(control, {
      run: run.id,
      key,
      render,
      async create(message) {
        const options = { ...AS_WRITTEN, channel, unfurl_links: false, unfurl_media: false };
        return PostedSchema.parse(await call(({ chat }) => chat.postMessage({ ...message, ...options })));
      },
      update: (posted, message) =>
        call(({ chat }) => chat.update({ ...message, ...AS_WRITTEN, ...posted })).catch((error) => {
          const wasDeleted = error instanceof SlackRefusal && error.code === "message_not_found";
          if (!wasDeleted) throw error;
        }),
    });

  const announce = (key: string, kind: Announcement, about: Pick<AuditEvent, "stage" | "actor" | "reason">) =>
    show(key, async () => {
      const [now, notes] = await Promise.all([getRun(control, run.id), notesOnRun(control, run, about.stage)]);
      return eventMessage(kind, now, about, notes, pageUrl(control, "runs", run.id));
    });

  const kind = announcementOf(run, event);
  if (kind === "stage_failed" && events.includes(kind)) await announce(`slack/${event.id}`, kind, event);
  const operation = operationOf(run);
  const operationKind = operation && announcementOf(run, operation);
  if (operationKind && events.includes(operationKind) && (kind === operationKind || event.type === "run_ended"))
    await announce("slack/operation", operationKind, { ...run.cause, stage: operation.stage });
  if (!events.includes("approval_required")) return;

  // Any event of the run updates a closed request's message, so a lost event leaves no stale buttons.
  for (const { id, status, run: first } of await approvalsAffecting(control, run)) {
    // A release's request has one message, which belongs to its first run.
    if (first !== run.id) continue;
    const key = `slack/${id}`;
    const isAnnounced = ["approval_required", "approval_outdated"].includes(event.type) && event.approval === id;
    if (isAnnounced || ((status !== "pending" || event.approval === id) && (await wasSent(control, run.id, key)))) {
      await show(key, async () => {
        const approval = await warnedOf(control, await getApproval(control, id));
        const commits = approval.rules ? (await viewApproval(control, id)).commits : null;
        return approvalMessage(run, approval, pageUrl(control, "approvals", id), commits ?? []);
      });
    }
  }
}
