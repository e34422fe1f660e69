import type { EventEmitter } from "node:events";
import { type Command, Help, type HelpConfiguration } from "commander";
import { examples } from "./cli.js";

export const helpStyle: HelpConfiguration = {
  // Every command has options, and dropping "[options]" leaves the list narrow enough to wrap.
  subcommandTerm: (command) => new Help().subcommandTerm(command).replace(" [options]", ""),
};

/** Commander stores the text after a command's help only in listeners, so capture what they write. */
function firstExample(command: Command): string[] {
  let text = "";
  const write = (more: string): void => {
    text += more;
  };
  (command as unknown as EventEmitter).emit("afterHelp", { error: false, command, write });
  return /^Examples:\n +(.+)$/m.exec(text)?.slice(1) ?? [];
}

/** Gives a command group's help one example from each subcommand. */
export function describeGroup(group: Command): void {
  if (group.commands.length === 0) return;
  group.helpCommand("help [command]", "Show a command's options and examples");
  group.addHelpText("after", () => examples(...group.commands.flatMap(firstExample))[1]);
}
