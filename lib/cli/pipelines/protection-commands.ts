import type { Command } from "commander";
import { type CommandGroup, collect, examples, remote } from "../terminal/cli.js";
import { wholeNumber } from "../terminal/options.js";
import type { FreezeOptions, ProtectOptions } from "./protection.js";

function covering(command: Command): Command {
  return remote(command)
    .option("--stage <glob>", "the stages of pipelines")
    .option("--env <glob>", "the environments of blueprints")
    .option("--project <name>", "only in this project")
    .option("--pipeline <glob>", "only these pipelines or blueprints");
}

export const protectionCommands: CommandGroup = (program, cli) => {
  const protection = () => import("./protection.js");

  covering(program.command("protect"))
    .description("Hold runs before a stage or environment until enough approvers agree")
    .option("--approver <who>", "a user, a service token or @team; repeat it for several (default: any)", collect)
    .option("--min-approvals <n>", "how many different ones must approve", wholeNumber(1), 1)
    .option("--not-author", "leave out whoever wrote, pushed or launched what is deployed")
    .addHelpText(...examples("slipway protect --stage 'prod*' --approver @sre --min-approvals 2 --not-author"))
    .action(async (options: ProtectOptions) => (await protection()).protect(cli, options));

  remote(program.command("protections"))
    .description("List the rules that protect stages and environments")
    .addHelpText(...examples("slipway protections"))
    .action(async () => (await protection()).listProtections(cli));

  remote(program.command("unprotect <id>"))
    .description("Remove a rule")
    .addHelpText(...examples("slipway unprotect 3f9c2a7d"))
    .action(async (id: string) => (await protection()).unprotect(cli, id));

  covering(program.command("freeze <name>"))
    .description("Hold runs before stages or environments for a time; rollbacks pass")
    .option("--from <time>", "a date, or a time such as 2026-12-23T18:00+01:00 (default: now)")
    .option("--until <time>", "a time, or the last day (default: until it is lifted)")
    .requiredOption("--reason <text>", "why, for everyone to see")
    .addHelpText(
      ...examples("slipway freeze holidays --stage 'prod*' --from 2026-12-24 --until 2027-01-01 --reason Holidays"),
    )
    .action(async (name: string, options: FreezeOptions) => (await protection()).freeze(cli, name, options));

  remote(program.command("freezes"))
    .description("List the freezes that hold now or are still to come")
    .addHelpText(...examples("slipway freezes"))
    .action(async () => (await protection()).listFreezes(cli));

  remote(program.command("unfreeze <name>"))
    .description("Lift a freeze")
    .addHelpText(...examples("slipway unfreeze holidays"))
    .action(async (name: string) => (await protection()).unfreeze(cli, name));
};
