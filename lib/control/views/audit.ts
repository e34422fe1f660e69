import type { Control } from "../control.js";
import { type AuditFilter, auditCandidates, matchesFilter } from "../events/audit-search.js";
import { kindOf } from "../model/audit-kind.js";
import type { AuditEvent } from "../model/event.js";
import { type Rights, sees } from "../model/rights.js";
import type { Listing } from "./listing.js";

/** An event of no project is about the whole installation, which a limited role does not cover. */
function seesEvent(rights: Rights, { project, name }: AuditEvent): boolean {
  return project === undefined ? rights.roles.length > 0 : sees(rights, { project, name });
}

export function auditListing(control: Control, filter: AuditFilter, rights: Rights): Listing<AuditEvent, AuditEvent> {
  return {
    read: (page) => auditCandidates(control, filter, page),
    idOf: ({ id }) => id,
    show: (event) =>
      matchesFilter(event, filter) && seesEvent(rights, event) ? { ...event, kind: kindOf(event) } : undefined,
  };
}

const COLUMNS: Record<string, (event: AuditEvent) => string | number | undefined> = {
  time: ({ at }) => at,
  actor: ({ actor }) => actor.name,
  actor_kind: ({ actor }) => actor.kind,
  kind: ({ kind }) => kind,
  type: ({ type }) => type,
  project: ({ project }) => project,
  pipeline: ({ name }) => name,
  stage: ({ stage, environment }) => stage ?? environment,
  revision: ({ revision }) => revision,
  run: ({ run }) => run,
  summary: ({ summary }) => summary,
  reason: ({ reason }) => reason,
  id: ({ id }) => id,
};

/** A spreadsheet runs a cell that starts like a formula, even a quoted one. A leading apostrophe keeps it text. */
function cell(value: string | number = ""): string {
  const text = String(value).replace(/^(?=[\t\r\n]|\s*[=+\-@＝＋－＠])/, "'");
  return `"${text.replaceAll('"', '""')}"`;
}

/** One page of an export. The pages, joined, are the file, so only the first has the CSV's header. */
export function exportText(events: AuditEvent[], format: "csv" | "jsonl", isFirst: boolean): string {
  if (format === "jsonl") return events.map((event) => `${JSON.stringify(event)}\n`).join("");
  const rows = events.map((event) => Object.values(COLUMNS).map((read) => cell(read(event))));
  return [...(isFirst ? [Object.keys(COLUMNS)] : []), ...rows].map((row) => `${row.join(",")}\r\n`).join("");
}
