import { readdirSync, readFileSync } from "node:fs";
import { PassThrough } from "node:stream";
import type { Command } from "commander";
import { describe, expect, it } from "vitest";
import { createProgram, main } from "../../lib/cli/main.js";

async function slipway(...args: string[]) {
  const [stdin, stdout, stderr] = [new PassThrough(), new PassThrough(), new PassThrough()];
  const code = await main(args, { stdin, stdout, stderr, env: {}, cwd: "/" });
  return { code, stdout: String(stdout.read() ?? "") };
}

const newProgram = () => createProgram({ env: {}, stdout: new PassThrough(), stderr: new PassThrough() } as any);
const everyCommand = (parent: Command): Command[] => parent.commands.flatMap((one) => [one, ...everyCommand(one)]);
const pathOf = (command: Command): string[] => (command.parent ? [...pathOf(command.parent), command.name()] : []);

/** The command that an example would run, after commander has checked its arguments and options. */
function commandRunBy(example: string): string {
  const line = example.slice(example.indexOf("slipway ")).split(/ (?:&&|[<>|]) /)[0]!;
  const [, ...args] = line.match(/'[^']*'|"[^"]*"|\S+/g)!.map((word) => word.replace(/^(['"])(.*)\1$/, "$2"));
  const program = newProgram();
  let ran = "";
  for (const command of everyCommand(program).filter(({ commands }) => commands.length === 0)) {
    command.action(() => {
      ran = pathOf(command).join(" ");
    });
  }
  program.parse(args, { from: "user" });
  return ran;
}

it("prints the package's version", async () => {
  const { version } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8"));
  expect(await slipway("--version")).toEqual({ code: 0, stdout: `${version}\n` });
});

describe("help", () => {
  const program = newProgram();
  const commands = [program, ...everyCommand(program)].map((command) => [pathOf(command).join(" "), command] as const);

  it.each(commands)("of `slipway %s` is in the common style, and has examples that work", async (path, command) => {
    expect(command.description()).toMatch(/^[A-Z].*[^.]$/);
    for (const { description } of [...command.options, ...command.registeredArguments]) {
      expect(description).toMatch(/^(?![A-Z][a-z]+ ).*[^.]$|^$/);
      expect(description).not.toMatch(/by default/);
    }
    for (const option of command.options) expect(option.description).not.toBe("");

    const { code, stdout } = await slipway(...pathOf(command), "--help");
    expect(code).toBe(0);
    const examples = stdout.split("\nExamples:\n")[1]?.trimEnd().split("\n") ?? [];
    expect(examples).not.toEqual([]);
    for (const example of examples) expect(`${commandRunBy(example)} `).toMatch(new RegExp(`^${path}\\b`));
  });
});

it("a message that spells out a command gives it the arguments and flags that it takes", () => {
  const lib = new URL("../../lib/", import.meta.url);
  const sources = (readdirSync(lib, { recursive: true }) as string[]).filter((file) =>
    /(?<!commands)\.tsx?$/.test(file),
  );
  const code = sources.map((file) => readFileSync(new URL(file, lib), "utf8").replace(/^\s*(?:\/\/|\/?\*).*/gm, ""));
  const advised = [...code.join("\n").matchAll(/`(slipway (?:\$\{[^}]*\}|[^`\\\n])+)\\?`/g)]
    .map(([, line]) => line!.replace(/\$\{[\w.]*[sS]erverFlag[^}]*\}/, "").replace(/\$\{[^}]*\}/g, "1"))
    // A command's name alone only refers to it.
    .filter((line) => / (?:1|--|[A-Z])/.test(line) && !line.startsWith("slipway 1"));
  const refused = advised.filter((line) => {
    try {
      return commandRunBy(line) === "";
    } catch {
      return true;
    }
  });
  expect(refused).toEqual([]);
  expect(advised.length).toBeGreaterThan(15);
});
