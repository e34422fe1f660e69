import { DateTime } from "luxon";
import { protectionRoutes } from "../../api/routes/protection.js";
import { Invalid } from "../../base/errors.js";
import { isoTime } from "../../base/time.js";
import { ruleText } from "../../control/model/approval.js";
import { coverageText, periodText } from "../../control/model/protection-text.js";
import { projectOf } from "../connection/project.js";
import type { Cli } from "../terminal/cli.js";
import { warnOf } from "../terminal/confirm.js";
import { table } from "../terminal/table.js";
import { printable } from "../terminal/terminal.js";

interface CoverageOptions {
  stage?: string;
  env?: string;
  project?: string;
  pipeline?: string;
}

export type ProtectOptions = CoverageOptions & { approver?: string[]; minApprovals: number; notAuthor?: boolean };
export type FreezeOptions = CoverageOptions & { from?: string; until?: string; reason: string };

async function coverageOf(cli: Cli, { stage, env: environment, project, pipeline }: CoverageOptions) {
  return { stage, environment, pipeline, project: project && (await projectOf(cli, project)) };
}

/** A time with no offset is on this machine's clock. A date alone stands for the whole of that day. */
function timeOf(option: "from" | "until", text: string | undefined): string | undefined {
  if (text === undefined) return undefined;
  const time = DateTime.fromISO(text.replace(" ", "T"));
  if (!/^\d{4}-\d\d-\d\d/.test(text) || !time.isValid)
    throw new Invalid(
      `--${option} takes a date such as 2026-12-24 or a time such as 2026-12-24T18:00Z, not "${text}".`,
    );
  const isLastDay = option === "until" && text.length === "2026-12-24".length;
  return isoTime((isLastDay ? time.plus({ days: 1 }) : time).toMillis());
}

export async function protect(cli: Cli, options: ProtectOptions): Promise<void> {
  const { approver: approvers, minApprovals, notAuthor } = options;
  const input = { ...(await coverageOf(cli, options)), approvers, minApprovals, notAuthor };
  const answer = await (await cli.client()).call(protectionRoutes.protect, input);
  const { protection, warnings } = answer;
  cli.print(answer, () =>
    printable(`Entering ${coverageText(protection)} takes ${ruleText(protection)}. This is the rule ${protection.id}.`),
  );
  warnOf(cli, warnings);
}

export async function listProtections(cli: Cli): Promise<void> {
  const { protections } = await (await cli.client()).call(protectionRoutes.listProtections, {});
  const rows = protections.map((rule) => [rule.id, coverageText(rule), ruleText(rule)].map(printable));
  cli.print({ protections }, () =>
    rows.length > 0 ? table(["RULE", "PROTECTS", "TAKES"], rows) : "Nothing is protected.",
  );
}

export async function unprotect(cli: Cli, id: string): Promise<void> {
  await (await cli.client()).call(protectionRoutes.unprotect, { id });
  cli.print({ removed: id }, () => `Removed the rule ${id}.`);
}

export async function freeze(cli: Cli, name: string, options: FreezeOptions): Promise<void> {
  const period = { from: timeOf("from", options.from), until: timeOf("until", options.until) };
  const input = { name, ...(await coverageOf(cli, options)), ...period, reason: options.reason };
  const answer = await (await cli.client()).call(protectionRoutes.freeze, input);
  cli.print(answer, () => printable(`${name} freezes ${coverageText(answer.freeze)}, ${periodText(answer.freeze)}.`));
  warnOf(cli, answer.warnings);
}

export async function listFreezes(cli: Cli): Promise<void> {
  const { freezes } = await (await cli.client()).call(protectionRoutes.listFreezes, {});
  const rows = freezes.map((one) =>
    [one.name, one.active ? "active" : "to come", coverageText(one), periodText(one), one.reason].map(printable),
  );
  cli.print({ freezes }, () =>
    rows.length > 0 ? table(["FREEZE", "STATE", "HOLDS", "WHEN", "WHY"], rows) : "Nothing is frozen.",
  );
}

export async function unfreeze(cli: Cli, name: string): Promise<void> {
  await (await cli.client()).call(protectionRoutes.unfreeze, { name });
  cli.print({ lifted: name }, () => `Lifted the freeze ${name}.`);
}
