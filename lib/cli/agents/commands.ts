import { type CommandGroup, examples, remote } from "../terminal/cli.js";
import { commaList, wholeNumber } from "../terminal/options.js";
import type { AgentOptions } from "./agent.js";

export const agentCommands: CommandGroup = (program, cli) => {
  const agent = program
    .command("agent")
    .description("Run blueprints' jobs on this machine for an installation, or manage agents");
  const admin = () => import("./admin.js");

  remote(agent.command("run", { isDefault: true }))
    .description("Take jobs until stopped; SIGTERM lets the running ones finish (the default)")
    .option("--token <token>", "the first time: from `slipway agent add`; also read from SLIPWAY_AGENT_TOKEN")
    .option("--jobs <n>", "jobs at once", wholeNumber(1, 1000), 1)
    .addHelpText(...examples("slipway agent --server https://slipway.example.com --token deploy-1.3f9c..."))
    .action(async (options: AgentOptions) => (await import("./agent.js")).runAgent(cli, options));

  remote(agent.command("add <name>"))
    .description("Add an agent, and print the token that registers it")
    .requiredOption("--tags <a,b>", "it takes jobs whose tags are all among these", commaList)
    .addHelpText(...examples("slipway agent add deploy-1 --tags linux,prod"))
    .action(async (name: string, { tags }: { tags: string[] }) => (await admin()).addAgent(cli, name, tags));

  remote(agent.command("list"))
    .description("List the agents and their queue")
    .addHelpText(...examples("slipway agent list"))
    .action(async () => (await admin()).listAgents(cli));

  remote(agent.command("tag <name>").argument("<a,b>", "its new tags", commaList))
    .description("Replace an agent's tags")
    .addHelpText(...examples("slipway agent tag deploy-1 linux,staging"))
    .action(async (name: string, tags: string[]) => (await admin()).changeAgent(cli, { name, tags }));

  const switches = [
    ["disable", "Give an agent no new jobs; its running ones finish"],
    ["enable", "Let a disabled agent take jobs again"],
  ] as const;
  for (const [action, description] of switches) {
    remote(agent.command(`${action} <name>`))
      .description(description)
      .addHelpText(...examples(`slipway agent ${action} deploy-1`))
      .action(async (name: string) => (await admin()).changeAgent(cli, { name, disabled: action === "disable" }));
  }

  remote(agent.command("remove <name>"))
    .description("Remove an agent; its key stops working")
    .addHelpText(...examples("slipway agent remove deploy-1"))
    .action(async (name: string) => (await admin()).removeAgent(cli, name));
};
