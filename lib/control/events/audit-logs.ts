import { sha256 } from "../../base/hash.js";
import type { Control } from "../control.js";
import { kindOf } from "../model/audit-kind.js";
import type { AuditEvent } from "../model/event.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";

// Each event is copied to a log for every field that people filter by. Ids start with the time, so dates are key ranges.

type Log = Table<AuditEvent>;
type Indexed = Partial<Record<"kind" | "actor" | "name" | "stage" | "project", string | undefined>>;

const BACKFILL_BATCH = 2000;

export const organizationLog = (control: Control): Log => new Table(control, TableKeys.audit);
export const runLog = (control: Control, run: string): Log => new Table(control, TableKeys.ofRun(run, "audit/"));
export const pipelineLog = (control: Control, project: string, name: string): Log =>
  new Table(control, TableKeys.auditOfPipeline(project, name));
const progress = (control: Control) => new Table<string>(control, TableKeys.auditIndexed);

/** The indexes for these values, sparsest first. Most events are Slipway's own deployments, which need none. */
export function indexesFor(control: Control, { kind, actor, name, stage, project }: Indexed): Log[] {
  const values = {
    kind: kind === "deployment" ? undefined : kind,
    actor: actor === "slipway" ? undefined : actor?.toLowerCase(),
    name,
    stage,
    project,
  };
  // Hashed, because a value can be too long for a key.
  return Object.entries(values).flatMap(([field, value]) =>
    value ? new Table<AuditEvent>(control, TableKeys.auditIndex(field, sha256(value).slice(0, 32))) : [],
  );
}

async function writeIndexes(control: Control, event: AuditEvent): Promise<void> {
  const values = { ...event, kind: kindOf(event), actor: event.actor.name, stage: event.stage ?? event.environment };
  await Promise.all(indexesFor(control, values).map((index) => index.create(event.id, event)));
}

/** Writes the organization's log last, so that finding an event there proves that the other logs have it too. */
export async function writeLogs(control: Control, event: AuditEvent): Promise<void> {
  if (event.project && event.name) await pipelineLog(control, event.project, event.name).create(event.id, event);
  if (event.run) await runLog(control, event.run).create(event.id, event);
  await writeIndexes(control, event);
  await organizationLog(control).create(event.id, event);
}

/** The indexes hold every event from this id on. Empty once they hold all, and undefined before the first backfill. */
export function indexedFrom(control: Control): Promise<string | undefined> {
  return progress(control).get("from");
}

/** Indexes a batch of the events that version 0.1.0 wrote, newest first. */
export async function backfillIndexes(control: Control, limit = BACKFILL_BATCH): Promise<void> {
  const after = await indexedFrom(control);
  if (after === "") return;
  const { items, next = "" } = await organizationLog(control).page({ after, limit, descending: true });
  for (const event of items) await writeIndexes(control, event);
  await progress(control).update("from", (current) => (current === after ? next : undefined));
}
