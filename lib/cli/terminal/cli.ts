import type { Readable, Writable } from "node:stream";
import type { Command } from "commander";
import type { Client } from "../../api/route.js";

type Terminal = { isTTY?: boolean; columns?: number; rows?: number };

export interface Io {
  stdin: Readable & Terminal;
  stdout: Writable & Terminal;
  stderr: Writable & Terminal;
  env: NodeJS.ProcessEnv;
  cwd: string;
}

/** The context of a command. A command reports a problem by throwing an error from `base/errors`. */
export interface Cli extends Io {
  /** Whether `--json` was given. */
  json: boolean;
  /** The installation that `--server` or `SLIPWAY_SERVER` names. */
  server: string | undefined;
  /** 0 unless the command sets it. */
  exitCode: number;
  /** Prints the command's result, once: the document with `--json`, and otherwise the text. */
  print(document: unknown, text: () => string): void;
  /** The API of `server`, or else of this machine's state. */
  client(): Promise<Client>;
}

/**
 * Declares commands. Every group loads on every invocation, so an action imports its implementation lazily. `--json` is
 * added to each command automatically, and `--server` by `remote()`.
 */
export type CommandGroup = (program: Command, cli: Cli) => void;

/** Marks a command as able to work against an installation. */
export function remote(command: Command): Command {
  return command.option("--server <url>", "act on this installation, after `slipway login`");
}

/** What an advised command needs at its end to reach the same installation. A token in the address is left out. */
export function serverFlag({ server, env }: Cli): string {
  return server === undefined || server === env.SLIPWAY_SERVER ? "" : ` --server ${server.replace(/\/?[#?].*/, "")}`;
}

/** Ends a command's help with examples. */
export function examples(...lines: string[]): ["after", string] {
  return ["after", `\nExamples:\n${lines.map((line) => `  ${line}`).join("\n")}`];
}

/** Collects a repeated option. */
export function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}
