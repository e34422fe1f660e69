import { auditRoutes } from "../../api/routes/audit.js";
import { firstLine } from "../../base/text.js";
import { DAY, isoTime, MINUTE } from "../../base/time.js";
import { decisionsOn } from "../../control/model/approval.js";
import type { AuditKind } from "../../control/model/audit-kind.js";
import type { Evidence } from "../../control/views/evidence.js";
import type { Cli } from "../terminal/cli.js";
import { readPages } from "../terminal/pages.js";
import { table } from "../terminal/table.js";
import { printable } from "../terminal/terminal.js";

export interface AuditOptions {
  project?: string;
  pipeline?: string;
  stage?: string;
  revision?: number;
  run?: string;
  by?: string;
  kind?: AuditKind;
  text?: string;
  since?: string;
  until?: string;
  limit?: number;
  format?: "csv" | "jsonl";
}

function timeOf(given: string | undefined): string | undefined {
  const [, count, unit] = /^(\d{1,4})([dh])$/.exec(given ?? "") ?? [];
  return count ? isoTime(Date.now() - Number(count) * (unit === "d" ? DAY : 60 * MINUTE)) : given;
}

export async function showAudit(cli: Cli, options: AuditOptions): Promise<void> {
  const { project, pipeline: name, stage, revision, run, by: actor, kind, text, format, limit } = options;
  const filter = {
    project,
    name,
    stage,
    revision,
    run,
    actor,
    kind,
    text,
    since: timeOf(options.since),
    until: timeOf(options.until),
  };
  const client = await cli.client();
  if (format) {
    let left = limit ?? Number.POSITIVE_INFINITY;
    for (let after: string | null | undefined; after !== null && left > 0; ) {
      const input: Parameters<typeof auditRoutes.exportAudit.handle>[1] = {
        ...filter,
        format,
        after,
        limit: Math.min(left, 200),
      };
      const { text, count, next } = await client.call(auditRoutes.exportAudit, input);
      cli.stdout.write(text);
      [left, after] = [left - count, next];
    }
    return;
  }
  const events = await readPages(limit ?? 50, async (page) => {
    const { events, next } = await client.call(auditRoutes.readAudit, { ...filter, ...page });
    return [events, next];
  });
  const rows = events.map(({ at, actor, name = "", stage, environment = "", summary, reason }) =>
    [at, actor.name, name, stage ?? environment, reason ? `${summary} (${firstLine(reason)})` : summary].map(printable),
  );
  cli.print({ events }, () =>
    rows.length === 0 ? "There are no events." : table(["WHEN", "WHO", "PIPELINE", "STAGE", "WHAT"], rows),
  );
}

function evidenceText({ run, repeats, planHash, artifacts, approvals, overrides, ruleChanges }: Evidence): string {
  const { commit, cause } = run;
  const facts = [
    `Run ${run.id}: ${run.name}${run.revision ? ` #${run.revision}` : ""} of ${run.project}, ${run.status}`,
    `Started: ${run.createdAt}, by ${cause.actor.name} (${cause.kind})${cause.reason ? `: ${cause.reason}` : ""}`,
    ...repeats.map(
      (one) => `Repeats: run ${one.id} of ${one.createdAt}, by ${one.cause.actor.name} (${one.cause.kind})`,
    ),
    `Commit: ${commit ? `${commit.sha}, by ${commit.author}: ${firstLine(commit.message)}` : "none"}`,
    `Definition: ${planHash ? `plan ${planHash}` : "none was planned"}`,
  ];
  const section = (title: string, headings: string[], rows: string[][]) =>
    rows.length > 0
      ? `${title}\n${table(
          headings,
          rows.map((row) => row.map(printable)),
        )}`
      : `${title}: none`;
  const stages = run.stages.map(({ name, status, startedAt = "", endedAt = "" }) => [
    name ?? run.environment ?? "builds",
    status,
    startedAt,
    endedAt,
  ]);
  const decisions = decisionsOn(approvals).map(({ request, takes, verdict, by, at, comment }) => [
    request.stage ?? "",
    takes ? `${request.title} (${takes})` : request.title,
    verdict,
    by,
    at,
    comment,
  ]);
  const events = (title: string, listed: Evidence["overrides"]) =>
    section(
      title,
      ["WHEN", "WHO", "WHAT", "REASON"],
      listed.map(({ at, actor, summary, reason = "" }) => [at, actor.name, summary, reason]),
    );
  return [
    facts.map(printable).join("\n"),
    section("Times", ["STAGE", "STATUS", "STARTED", "ENDED"], stages),
    section(
      "Artifacts",
      ["NAME", "STAGE", "DIGEST"],
      artifacts.map(({ name, stage, digest }) => [name, stage ?? "", digest]),
    ),
    section("Approvals", ["STAGE", "REQUEST", "DECISION", "BY", "WHEN", "COMMENT"], decisions),
    events("Overrides", overrides),
    events("Changes to protections and freezes", ruleChanges),
  ].join("\n\n");
}

export async function showEvidence(cli: Cli, run: string): Promise<void> {
  const { evidence } = await (await cli.client()).call(auditRoutes.getEvidence, { run });
  cli.print({ evidence }, () => evidenceText(evidence));
}
