import { hashOf } from "../../base/hash.js";
import { clip } from "../../base/text.js";
import { isoTime } from "../../base/time.js";
import type { Control } from "../control.js";
import type { Actor, AuditEvent } from "../model/event.js";
import type { Run } from "../model/run.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";
import { send, sendAgain } from "./outbox.js";

type NewEvent = Omit<AuditEvent, "id" | "at"> & { at?: string };

export type RunName = Pick<Run, "id" | "project" | "name" | "revision">;

export interface AuditFilter {
  project?: string;
  name?: string;
  run?: string;
  stage?: string;
  revision?: number;
}

/** Type prefixes in causal order, for sorting events that share a millisecond. */
const ORDER = ["run_started", "stage_started", "job_started", "approval_required", "approval_", "job_", "stage_", ""];

export const organizationLog = (control: Control): Table<AuditEvent> => new Table(control, TableKeys.audit);
const runLog = (control: Control, run: string): Table<AuditEvent> => new Table(control, TableKeys.ofRun(run, "audit/"));
const pipelineLog = (control: Control, project: string, name: string): Table<AuditEvent> =>
  new Table(control, TableKeys.auditOfPipeline(project, name));

/** Writes the organization's log last, so that finding an event there proves that the other logs have it too. */
async function writeLogs(control: Control, event: AuditEvent): Promise<void> {
  if (event.project && event.name) await pipelineLog(control, event.project, event.name).create(event.id, event);
  if (event.run) await runLog(control, event.run).create(event.id, event);
  await organizationLog(control).create(event.id, event);
}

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

export function auditSetting(control: Control, actor: Actor, summary: string): Promise<void> {
  return audit(control, { type: "setting_changed", actor, summary });
}

export function auditRun(control: Control, run: RunName, event: NewEvent): Promise<void> {
  return audit(control, { project: run.project, name: run.name, run: run.id, revision: run.revision, ...event });
}

/** Newest first. A filtered page may be short. */
export async function readAudit(
  control: Control,
  filter: AuditFilter,
  page: { after?: string; limit: number },
): Promise<{ events: AuditEvent[]; next?: string }> {
  const log = filter.run
    ? runLog(control, filter.run)
    : filter.project && filter.name
      ? pipelineLog(control, filter.project, filter.name)
      : organizationLog(control);
  const { items, next } = await log.page({ ...page, descending: true });
  const wanted = Object.entries(filter).filter(([, value]) => value !== undefined);
  return {
    events: items.filter((event) => wanted.every(([key, value]) => event[key as keyof AuditFilter] === value)),
    next,
  };
}
