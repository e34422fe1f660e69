import { hashOf } from "../../base/hash.js";
import { clip } from "../../base/text.js";
import { isoTime } from "../../base/time.js";
import type { Control } from "../control.js";
import type { Actor, AuditEvent } from "../model/event.js";
import type { Run } from "../model/run.js";
import { organizationLog, runLog, writeLogs } from "./audit-logs.js";
import { send, sendAgain } from "./outbox.js";

type NewEvent = Omit<AuditEvent, "id" | "at"> & { at?: string };

type About = Pick<AuditEvent, "kind" | "project" | "name" | "stage" | "environment">;

export type RunName = Pick<Run, "id" | "project" | "name" | "revision" | "environment">;

/** Type prefixes in causal order, for sorting events that share a millisecond. */
const ORDER = ["run_started", "stage_started", "job_started", "approval_required", "approval_", "job_", "stage_", ""];

const isLogged = async (control: Control, { id }: AuditEvent): Promise<boolean> =>
  (await organizationLog(control).get(id)) !== undefined;

/** Logs and publishes an event. Safe to repeat if `at` is a stored time, because the id is then the same. */
export async function audit(control: Control, given: NewEvent): Promise<void> {
  const at = given.at ?? isoTime(control.clock.now());
  const rank = ORDER.findIndex((prefix) => given.type.startsWith(prefix));
  const id = `${at}-${rank}${hashOf(given).slice(0, 12)}`;
  const event: AuditEvent = { ...given, id, at, summary: clip(given.summary, 2000) };

  // Job events go only to the run's log: there are too many for the wider logs and for Slack.
  if (event.type.startsWith("job_")) {
    if (event.run) await runLog(control, event.run).create(id, event);
  } else if (!(await isLogged(control, event))) {
    await send(control, event, () => writeLogs(control, event));
  }
}

/** Logs and publishes the events that an outage or a dead process has left in the outbox. */
export function sendUnsentEvents(control: Control): Promise<void> {
  return sendAgain(control, async (event) => {
    if (!(await isLogged(control, event))) await writeLogs(control, event);
  });
}

export function auditSetting(control: Control, actor: Actor, summary: string, about: About = {}): Promise<void> {
  return audit(control, { type: "setting_changed", actor, summary, ...about });
}

export function auditRun(control: Control, run: RunName, event: NewEvent): Promise<void> {
  const { project, name, revision, environment } = run;
  return audit(control, { project, name, run: run.id, revision, ...(environment && { environment }), ...event });
}
