import type { Control } from "../control.js";
import { type AuditKind, kindOf } from "../model/audit-kind.js";
import { mayCover } from "../model/coverage.js";
import type { AuditEvent } from "../model/event.js";
import type { Table } from "../store/table.js";
import { indexedFrom, indexesFor, organizationLog, pipelineLog, runLog } from "./audit-logs.js";

export interface AuditFilter {
  project?: string;
  name?: string;
  run?: string;
  /** A stage's or an environment's name. */
  stage?: string;
  revision?: number;
  actor?: string;
  kind?: AuditKind;
  /** Looked for in the summary and the reason. */
  text?: string;
  /** ISO times in UTC. `since` is included, and `until` is not. */
  since?: string;
  until?: string;
}

export function matchesFilter(event: AuditEvent, filter: AuditFilter): boolean {
  const { actor = event.actor.name, text = "", since = "" } = filter;
  const facts = { ...event, kind: kindOf(event), stage: event.stage ?? event.environment };
  const { project, name, stage } = filter;
  // A rule is found by the places where it holds. Only the index of its kind has it under no particular name.
  const isCovered =
    filter.kind === "protection" &&
    event.coverages?.some((one) => mayCover(one, { project, owner: name, name: stage }));
  if (isCovered) Object.assign(facts, { project, name, stage });
  return (
    (["project", "name", "run", "stage", "revision", "kind"] as const).every(
      (field) => filter[field] === undefined || filter[field] === facts[field],
    ) &&
    actor.toLowerCase() === event.actor.name.toLowerCase() &&
    `${event.summary}\n${event.reason ?? ""}`.toLowerCase().includes(text.toLowerCase()) &&
    event.at >= since
  );
}

/** The narrowest log for the events before `after`, and the id below which that log is incomplete. */
async function narrowestLog(
  control: Control,
  { run, project, name, ...filter }: AuditFilter,
  after: string | undefined,
): Promise<{ log: Table<AuditEvent>; floor: string }> {
  if (run) return { log: runLog(control, run), floor: "" };
  const ofPipeline = project && name ? pipelineLog(control, project, name) : undefined;
  const [index] = indexesFor(
    control,
    ofPipeline ? { kind: filter.kind, actor: filter.actor } : { ...filter, project, name },
  );
  const floor = index && (await indexedFrom(control));
  const isIndexed = index && floor !== undefined && (after === undefined || after > floor);
  return isIndexed ? { log: index, floor } : { log: ofPipeline ?? organizationLog(control), floor: "" };
}

/** Newest first: the events within the filter's dates that may match the rest of it. */
export async function auditCandidates(
  control: Control,
  filter: AuditFilter,
  page: { after?: string | undefined; limit: number },
): Promise<{ items: AuditEvent[]; next?: string }> {
  const [after] = [page.after, filter.until].filter((bound) => bound !== undefined).sort();
  const { log, floor } = await narrowestLog(control, filter, after);
  const { items, next } = await log.page({ after, limit: page.limit, descending: true });
  const following = next !== undefined && next > floor ? next : floor;
  return {
    items: items.filter(({ id }) => id >= floor),
    next: following > (filter.since ?? "") ? following : undefined,
  };
}

/** Newest first. A filtered page may be short. */
export async function readAudit(
  control: Control,
  filter: AuditFilter,
  page: { after?: string; limit: number },
): Promise<{ events: AuditEvent[]; next?: string }> {
  const { items, next } = await auditCandidates(control, filter, page);
  return { events: items.filter((event) => matchesFilter(event, filter)), next };
}
