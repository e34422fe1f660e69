import * as z from "zod";
import { DAY, isoTime } from "../../base/time.js";
import { AuditEventSchema, AuditKindSchema } from "../../control/model/event.js";
import { auditListing, exportText } from "../../control/views/audit.js";
import { EvidenceSchema, viewEvidence } from "../../control/views/evidence.js";
import { Next, paging, readPage } from "../paging.js";
import { defineRoute } from "../route.js";
import { aboutRun, anywhere } from "../subjects.js";
import { Id, ProjectName } from "./fields.js";

const Time = z.union(
  [z.iso.date(), z.iso.datetime({ offset: true })],
  "must be a day, as in 2026-03-31, or an ISO time with its zone",
);

const AuditInput = z.object({
  project: ProjectName.optional(),
  name: Id.optional().describe("A pipeline's or blueprint's name."),
  run: Id.optional(),
  stage: Id.optional().describe("A stage's or an environment's name."),
  revision: z.number().int().optional(),
  actor: z.string().max(254).optional().describe("Who did it: a user's, a token's or a GitHub name."),
  kind: AuditKindSchema.optional(),
  text: z.string().max(200).optional().describe("Text in the summary or the reason, such as a secret's name."),
  since: Time.optional().describe("A day, in UTC, or a time."),
  until: Time.optional().describe("Likewise. A day is included whole."),
  ...paging,
});

function withTimes<Input extends z.output<typeof AuditInput>>({ since, until, ...input }: Input) {
  return {
    ...input,
    since: since && isoTime(Date.parse(since)),
    until: until && isoTime(Date.parse(until) + (until.includes("T") ? 0 : DAY)),
  };
}

export const auditRoutes = {
  readAudit: defineRoute({
    method: "GET",
    path: "/api/audit",
    summary: "Read the audit log, newest first; the events of single jobs come only with `run`",
    role: "viewer",
    about: anywhere,
    input: AuditInput,
    output: z.object({ events: z.array(AuditEventSchema), next: Next }),
    async handle(control, input, _actor, _roles, rights) {
      const { items, next } = await readPage(input, auditListing(control, withTimes(input), rights));
      return { events: items, next };
    },
  }),

  exportAudit: defineRoute({
    method: "GET",
    path: "/api/audit/export",
    summary: "Export a page of the audit log; the pages' texts, joined, are the file",
    role: "viewer",
    about: anywhere,
    input: AuditInput.extend({ format: z.enum(["csv", "jsonl"]).default("jsonl") }),
    output: z.object({ text: z.string(), count: z.number().describe("How many events the text holds."), next: Next }),
    async handle(control, input, _actor, _roles, rights) {
      const { items, next } = await readPage(input, auditListing(control, withTimes(input), rights));
      return { text: exportText(items, input.format, input.after === undefined), count: items.length, next };
    },
  }),

  getEvidence: defineRoute({
    method: "GET",
    path: "/api/runs/{run}/evidence",
    summary: "Read a deployment's evidence: commit, definition, artifacts' digests, approvers, overrides and times",
    role: "viewer",
    about: aboutRun,
    input: z.object({ run: Id }),
    output: z.object({ evidence: EvidenceSchema }),
    handle: async (control, { run }) => ({ evidence: await viewEvidence(control, run) }),
  }),
};
