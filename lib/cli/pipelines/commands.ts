import type { Command } from "commander";
import { type CommandGroup, examples, remote } from "../terminal/cli.js";
import { followOptions, wholeNumber } from "../terminal/options.js";
import { auditCommands } from "./audit-commands.js";
import type { StageOptions } from "./operations.js";

const REASON = ["--reason <text>", "why, for the audit log"] as const;

function onPipeline(command: Command): Command {
  return remote(command).option("--project <name>", "the repository, where two have a pipeline of this name");
}

export const operationCommands: CommandGroup = (program, cli) => {
  const operations = () => import("./operations.js");

  remote(program.command("status"))
    .description("Show what is live in each stage and environment, what is under way and what blocks it")
    .addHelpText(...examples("slipway status"))
    .action(async () => (await import("./status.js")).showStatus(cli));

  followOptions(onPipeline(program.command("deploy <pipeline> <ref>")))
    .description("Deploy a commit, branch or tag without a push")
    .option(...REASON)
    .addHelpText(...examples("slipway deploy api 4f2a9c1 --reason 'GitHub lost the webhook'"))
    .action(async (pipeline: string, ref: string, options: StageOptions) =>
      (await operations()).deploy(cli, pipeline, ref, options),
    );

  followOptions(remote(program.command("retry <run>")))
    .description("Repeat a run's failed or cancelled stage from its first step, and promote on success")
    .option(...REASON)
    .addHelpText(...examples("slipway retry mjf3k2a1-7q2k"))
    .action(async (run: string, options: StageOptions) => (await operations()).retry(cli, run, options));

  followOptions(onPipeline(program.command("rollback <pipeline> <stage>")))
    .description("Redeploy an earlier revision to a stage or a wave, and block it and the next")
    .option("--revision <n>", "the revision (default: the last good one before what is there now)", wholeNumber(1))
    .option("--with-terraform", "also apply that revision's Terraform code")
    .option("--dry-run", "show the target and the jobs, and change nothing")
    .option(...REASON)
    .addHelpText(
      ...examples(
        "slipway rollback api production --dry-run",
        "slipway rollback api production --reason 'Checkout errors'",
      ),
    )
    .action(async (pipeline: string, stage: string, options: StageOptions) =>
      (await import("./rollback.js")).rollBack(cli, pipeline, stage, options),
    );

  followOptions(onPipeline(program.command("roll-forward <pipeline> <stage>")))
    .description("Deploy a newer revision that has been built straight to a stage, through its blockers")
    .requiredOption("--revision <n>", "the revision", wholeNumber(1))
    .requiredOption(...REASON)
    .addHelpText(...examples("slipway roll-forward api production --revision 42 --reason 'Fixes the outage'"))
    .action(async (pipeline: string, stage: string, options: StageOptions & { revision: number; reason: string }) =>
      (await operations()).rollForward(cli, pipeline, stage, options),
    );

  const promotions = program.command("promotions").description("Stop or resume promotions to a stage");
  const switches = [
    ["stop", "stopPromotions", "Queue new revisions before a stage; one that is running there goes on"],
    ["resume", "resumePromotions", "Let the queue before a stage move again"],
  ] as const;
  for (const [name, route, description] of switches) {
    onPipeline(promotions.command(`${name} <pipeline> <stage>`))
      .description(description)
      .option(...REASON)
      .addHelpText(...examples(`slipway promotions ${name} api production`))
      .action(async (pipeline: string, stage: string, options: StageOptions) =>
        (await operations()).switchBlocker(cli, route, pipeline, stage, options),
      );
  }

  onPipeline(program.command("unblock <pipeline> [stage]"))
    .description("Lift the block that a rollback left on a stage or a wave, or all of a pipeline's")
    .option("--all", "every stage of the pipeline, as when none is named")
    .option(...REASON)
    .addHelpText(...examples("slipway unblock api production", "slipway unblock api"))
    .action(async (pipeline: string, stage: string | undefined, options: StageOptions) =>
      (await operations()).unblock(cli, pipeline, stage, options),
    );

  remote(program.command("bypass <run>"))
    .description("Let one run through the blockers and window of the stage that it waits for")
    .requiredOption(...REASON)
    .addHelpText(...examples("slipway bypass mjf3k2a1-7q2k --reason 'Security fix'"))
    .action(async (run: string, { reason }: StageOptions) =>
      (await import("../runs/decide.js")).actOnRun(cli, "bypassBlockers", run, reason),
    );

  remote(program.command("supersede <run>"))
    .description("End a run that waits for a decision, in favour of the newer revision queued behind it")
    .option(...REASON)
    .addHelpText(...examples("slipway supersede mjf3k2a1-7q2k"))
    .action(async (run: string, { reason }: StageOptions) =>
      (await import("../runs/decide.js")).actOnRun(cli, "supersedeRun", run, reason),
    );
  auditCommands(program, cli);
};
