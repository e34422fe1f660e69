import type { EventEmitter } from "node:events";
import { type Command, Help, type HelpConfiguration } from "commander";
import { examples } from "./cli.js";

export const helpStyle: HelpConfiguration = {
  // Every command has options, and without the word the list is narrow enough to wrap.
  subcommandTerm: (command) => new Help().subcommandTerm(command).replace(" [options]", ""),
};

/** Commander keeps what follows a command's help only as listeners, so this has them write it. */
function firstExample(command: Command): string[] {
  let text = "";
  const write = (more: string): void => {
    text += more;
  };
  (command as unknown as EventEmitter).emit("afterHelp", { error: false, command, write });
  return /^Examples:\n +(.+)$/m.exec(text)?.slice(1) ?? [];
}

/** A command that only holds others shows an example of each. */
export function describeGroup(group: Command): void {
  if (group.commands.length === 0) return;
  group.helpCommand("help [command]", "Show a command's options and examples");
  group.addHelpText("after", () => examples(...group.commands.flatMap(firstExample))[1]);
}
