import { Command, CommanderError } from "commander";
import { Invalid, messageOf, problem, UserError } from "../base/errors.js";
import { VERSION } from "../base/version.js";
import { storageFault } from "../local/faults.js";
import { loginCommands } from "./access/commands.js";
import { settingCommands } from "./access/setting-commands.js";
import { agentCommands } from "./agents/commands.js";
import { authoringCommands } from "./authoring/commands.js";
import { installCommands } from "./install/commands.js";
import { integrationCommands } from "./install/integration-commands.js";
import { operationCommands } from "./pipelines/commands.js";
import { protectionCommands } from "./pipelines/protection-commands.js";
import { registryCommands } from "./registries/commands.js";
import { blueprintCommands } from "./releases/commands.js";
import { runCommands } from "./runs/commands.js";
import { type Cli, examples, type Io } from "./terminal/cli.js";
import { renderDiagnostics } from "./terminal/diagnostics.js";
import { describeGroup, helpStyle } from "./terminal/help.js";
import { printable, wantsColour } from "./terminal/terminal.js";

const GROUPS = [
  ["Write:", authoringCommands],
  ["Run:", runCommands],
  ["Operate pipelines:", operationCommands],
  ["Release blueprints:", blueprintCommands, agentCommands],
  ["Protect:", protectionCommands],
  ["Extend:", registryCommands],
  ["Set up:", installCommands, integrationCommands, settingCommands, loginCommands],
] as const;

function createCli(io: Io, json: boolean): Cli {
  const cli: Cli = {
    ...io,
    json,
    server: undefined,
    exitCode: 0,
    print(document, text) {
      const printed = cli.json ? JSON.stringify(document, null, 2) : text();
      if (printed !== "") io.stdout.write(printed.endsWith("\n") ? printed : `${printed}\n`);
    },
    client: async () => (await import("./connection/connect.js")).connect(cli),
  };
  return cli;
}

function addJsonOption(command: Command): void {
  if (command.commands.length === 0)
    command.option("--json", "print one JSON document; progress goes to standard error");
  for (const subcommand of command.commands) addJsonOption(subcommand);
}

export function createProgram(cli: Cli): Command {
  const program = new Command("slipway")
    .description("Deploy with DevRamps pipelines and Orbnetes blueprints, on this machine or in your own AWS account")
    .version(VERSION, "-V, --version", "print the version")
    .helpOption("-h, --help", "show this help")
    .configureHelp(helpStyle)
    .addHelpText(...examples("slipway init && slipway run", "slipway serve --repo acme/shop=."))
    .enablePositionalOptions()
    .exitOverride()
    .configureOutput({
      writeOut: (text) => cli.stdout.write(text),
      writeErr: (text) => cli.stderr.write(text),
      outputError: () => {},
    })
    .hook("preAction", (_program, command) => {
      const { json, server } = command.opts<{ json?: boolean; server?: string }>();
      const isRemote = command.options.some((option) => option.long === "--server");
      cli.json = json === true;
      cli.server = isRemote ? (server ?? (cli.env.SLIPWAY_SERVER || undefined)) : undefined;
    });
  for (const [heading, ...groups] of GROUPS) {
    program.commandsGroup(heading);
    for (const addCommands of groups) addCommands(program, cli);
  }
  program.commandsGroup("Learn:").helpCommand("help [command]", "Show a command's options and examples");
  for (const command of program.commands) describeGroup(command);
  addJsonOption(program);
  return program;
}

function report(cli: Cli, thrown: unknown): number {
  if (thrown instanceof CommanderError && thrown.exitCode === 0) return 0;
  const usage =
    thrown instanceof CommanderError &&
    (thrown.code === "commander.help" ? "Name a command" : thrown.message.replace(/^error: /, ""));
  const error = usage
    ? new Invalid(`${usage.replace(/\n/g, " ")}${/[.?)]$/.test(usage) ? "" : "."} See --help.`)
    : thrown;

  if (error instanceof Invalid) {
    cli.stderr.write(renderDiagnostics(error.diagnostics, "text", { colour: wantsColour(cli, cli.stderr) }));
    cli.print({ diagnostics: error.diagnostics }, () => "");
    return 2;
  }
  const expected = error instanceof UserError ? error.message : storageFault(error);
  const detail =
    cli.env.SLIPWAY_DEBUG && error instanceof Error ? `\n${error.stack}` : " (SLIPWAY_DEBUG=1 shows where)";
  const message = expected ?? `Slipway failed unexpectedly: ${messageOf(error)}${detail}`;
  // A server's message may contain text from other users, so strip control characters.
  cli.stderr.write(`error: ${message.split("\n").map(printable).join("\n")}\n`);
  cli.print({ diagnostics: [problem(expected ? "refused" : "internal", message)] }, () => "");
  return 1;
}

/** Runs one command line, and gives its exit code. */
export async function main(args: string[], io: Io): Promise<number> {
  // Look for `--json` before parsing, so that a usage error is printed as JSON too.
  const cli = createCli(io, args.includes("--json"));
  try {
    await createProgram(cli).parseAsync(args, { from: "user" });
    return cli.exitCode;
  } catch (error) {
    return report(cli, error);
  }
}
