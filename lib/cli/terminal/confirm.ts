import { createInterface } from "node:readline/promises";
import { Refused } from "../../base/errors.js";
import type { Cli } from "./cli.js";
import { printable } from "./terminal.js";

export function warnOf({ stderr }: Cli, warnings: string[] = []): void {
  for (const warning of warnings) stderr.write(`warning: ${printable(warning)}\n`);
}

/** Asks for a typed yes at a terminal. Without a terminal, continues without asking. */
export async function confirm({ stdin, stderr }: Cli, question: string): Promise<void> {
  if (!stdin.isTTY || !stderr.isTTY) return;
  const terminal = createInterface({ input: stdin, output: stderr });
  const closed = new AbortController();
  terminal.on("SIGINT", () => terminal.close()).on("close", () => closed.abort());
  const answer = await terminal.question(`${question} [y/N] `, { signal: closed.signal }).catch(() => "");
  terminal.close();
  if (!/^y(es)?$/i.test(answer.trim())) throw new Refused("Nothing was done");
}
