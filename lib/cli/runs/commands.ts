import { type CommandGroup, collect, examples, remote } from "../terminal/cli.js";
import { type LaunchOptions, launchOptions, machineOptions, stepOptions, wholeNumber } from "../terminal/options.js";
import type { PlanOptions } from "./plan.js";
import type { ServeOptions } from "./serve.js";

const PATH = "a repository folder, a pipeline file or a blueprint file";
const JOB = "a job's key or name, as STAGE/JOB where several stages have it";

const executionCommands: CommandGroup = (program, cli) => {
  launchOptions(program.command("plan").argument("[path]", PATH, "."))
    .description("Show what a run would do, and run nothing")
    .option("--asl", "print the state machines")
    .option("--mermaid", "print the graph as a Mermaid flowchart")
    .option("--cost", "estimate what one run costs on AWS")
    .option("--minutes <job=n>", "with --cost: how long a job takes (default: what is typical for its type)", collect)
    .addHelpText(
      ...examples(
        "slipway plan",
        "slipway plan --pipeline api --asl",
        "slipway plan --cost --minutes infra=5",
        "slipway plan release.yaml --input zone=north --mermaid",
      ),
    )
    .action(async (path: string, options: PlanOptions) => (await import("./plan.js")).plan(cli, path, options));

  launchOptions(program.command("run").argument("[path]", PATH, "."))
    .description("Run on this machine, from the working tree as it is")
    .addHelpText(
      ...examples(
        "slipway run",
        "slipway run --stage staging --aws --secret DB_PASSWORD",
        "slipway run release.yaml --env qa --release-file app.tgz",
      ),
    )
    .action(async (path: string, options: LaunchOptions) => (await import("./run.js")).run(cli, path, options));

  launchOptions(remote(program.command("rerun <run>")))
    .description("Start a new run of the same plan")
    .option("--failed", "keep the results of the jobs that need not run again")
    .option("--reason <text>", "for the audit log")
    .option("--detach", "with --server: return once the run has started")
    .addHelpText(...examples("slipway rerun mjf3k2a1-7q2k --failed"))
    .action(async (id: string, options: LaunchOptions & { failed?: boolean; reason?: string }) =>
      (await import("./run-again.js")).rerunCommand(cli, id, options),
    );

  launchOptions(program.command("resume <run>"))
    .description("Carry on a run whose process died")
    .addHelpText(...examples("slipway resume mjf3k2a1-7q2k --secret DB_PASSWORD"))
    .action(async (id: string, options: LaunchOptions) => (await import("./run-again.js")).resume(cli, id, options));

  machineOptions(stepOptions(program.command("serve")))
    .description("Serve the webhook, the API and the dashboard on 127.0.0.1")
    .option("--port <n>", "the port; 0 picks a free one", wholeNumber(0, 65_535), 7547)
    .option("--repo <owner/name=dir>", "read this repository's pushes from the git repository in DIR", collect)
    .addHelpText(...examples("SLIPWAY_WEBHOOK_SECRET=... slipway serve --repo acme/shop=."))
    .action(async (options: ServeOptions) => (await import("./serve.js")).serve(cli, options));
};

const readingCommands: CommandGroup = (program, cli) => {
  remote(program.command("runs"))
    .description("List runs, newest first")
    .option("--limit <n>", "how many", wholeNumber(1), 50)
    .option("--active", "only those that have not ended")
    .addHelpText(...examples("slipway runs --active"))
    .action(async (options: { limit: number; active?: boolean }) =>
      (await import("./inspect.js")).listRuns(cli, options),
    );

  remote(program.command("show <run>"))
    .description("Show a run and its jobs")
    .addHelpText(...examples("slipway show mjf3k2a1-7q2k --json"))
    .action(async (id: string) => (await import("./inspect.js")).showRun(cli, id));

  remote(program.command("watch <runs...>"))
    .description("Follow runs to their end, and answer their approval requests")
    .option("--approve", "approve every request")
    .addHelpText(...examples("slipway watch mjf3k2a1-7q2k"))
    .action(async (ids: string[], options: { approve?: boolean }) =>
      (await import("../follow/start.js")).follow(cli, ids, options),
    );

  remote(program.command("logs <run>").argument("[job]", JOB))
    .description("Print the logs of a run, or of one job")
    .option("-f, --follow", "keep printing until it has ended")
    .addHelpText(...examples("slipway logs mjf3k2a1-7q2k staging/Deploy --follow"))
    .action(async (id: string, job: string | undefined, options: { follow?: boolean }) =>
      (await import("./inspect.js")).showLogs(cli, id, job, options),
    );
};

const decisionCommands: CommandGroup = (program, cli) => {
  const decisions = [
    ["approve", "Approve what a run waits for, or end its bake early"],
    ["reject", "Reject what a run waits for, which fails it"],
  ] as const;
  for (const [action, description] of decisions) {
    remote(program.command(`${action} <run>`).argument("[job]", JOB))
      .description(description)
      .option("--comment <text>", "recorded with the decision")
      .addHelpText(...examples(`slipway ${action} mjf3k2a1-7q2k --comment "Checked the plan"`))
      .action(async (id: string, job: string | undefined, options: { comment?: string }) =>
        (await import("./decide.js")).decideCommand(cli, action, id, job, options.comment),
      );
  }
  remote(program.command("cancel <run>"))
    .description("Cancel a run; its jobs clean up before it ends")
    .option("--reason <text>", "for the audit log")
    .addHelpText(...examples("slipway cancel mjf3k2a1-7q2k"))
    .action(async (id: string, options: { reason?: string }) =>
      (await import("./decide.js")).actOnRun(cli, "cancelRun", id, options.reason),
    );
};

export const runCommands: CommandGroup = (program, cli) => {
  for (const addCommands of [executionCommands, readingCommands, decisionCommands]) addCommands(program, cli);
};
