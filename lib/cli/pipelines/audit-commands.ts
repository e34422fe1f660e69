import { Option } from "commander";
import { AUDIT_KINDS } from "../../control/model/audit-kind.js";
import { type CommandGroup, examples, remote } from "../terminal/cli.js";
import { wholeNumber } from "../terminal/options.js";
import type { AuditOptions } from "./audit.js";

export const auditCommands: CommandGroup = (program, cli) => {
  remote(program.command("audit"))
    .description("Show who did what, when and why, newest first")
    .option("--project <name>", "only this project")
    .option("--pipeline <name>", "only this pipeline or blueprint")
    .option("--stage <name>", "only this stage or environment")
    .option("--revision <n>", "only this revision", wholeNumber(1))
    .option("--run <id>", "only this run, with the events of its jobs")
    .option("--by <name>", "only what this person or token did")
    .addOption(new Option("--kind <kind>", "only this kind of event").choices(AUDIT_KINDS))
    .option("--text <text>", "only events that mention this, such as a secret's name")
    .option("--since <when>", "a day (UTC), an ISO time, or an age such as 7d or 12h")
    .option("--until <when>", "likewise; a day is included whole")
    .option("--limit <n>", "how many events (default: 50, or all in an export)", wholeNumber(1))
    .addOption(new Option("--format <format>", "export the events").choices(["csv", "jsonl"]).conflicts("json"))
    .addHelpText(
      ...examples(
        "slipway audit --kind secret --text DB_PASSWORD",
        "slipway audit --kind approval --pipeline api --stage production --since 7d",
        "slipway audit --since 2026-01-01 --until 2026-03-31 --format csv > q1.csv",
      ),
    )
    .action(async (options: AuditOptions) => (await import("./audit.js")).showAudit(cli, options));

  remote(program.command("evidence <run>"))
    .description("Show a deployment's commit, definition, artifacts' digests, approvers, overrides and times")
    .addHelpText(...examples("slipway evidence mjf3k2a1-7q2k --json > evidence.json"))
    .action(async (run: string) => (await import("./audit.js")).showEvidence(cli, run));
};
