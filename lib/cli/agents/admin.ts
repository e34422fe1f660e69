import { agentRoutes } from "../../api/routes/agents.js";
import { serverUrl } from "../connection/credentials.js";
import type { Cli } from "../terminal/cli.js";
import { table } from "../terminal/table.js";
import { elapsed, printable } from "../terminal/terminal.js";

export async function addAgent(cli: Cli, name: string, tags: string[]): Promise<void> {
  const invitation = await (await cli.client()).call(agentRoutes.addAgent, { name, tags });
  const server = cli.server === undefined ? "URL" : serverUrl(cli.server).origin;
  cli.print(
    invitation,
    () =>
      `Run this on ${name} by ${invitation.expiresAt}:\n\n  slipway agent --server ${server} --token ${invitation.token}`,
  );
}

export async function listAgents(cli: Cli): Promise<void> {
  const { agents, jobs } = await (await cli.client()).call(agentRoutes.listAgents, {});
  const agentRows = agents.map(({ name, status, tags, host, heardAt }) =>
    [
      name,
      status,
      tags.join(","),
      host ? `${host.name} (${host.platform} ${host.architecture})` : "not registered",
      heardAt ? `${elapsed(heardAt)} ago` : "",
    ].map(printable),
  );
  const jobRows = jobs.map(({ run, name, agent, reason }) =>
    [run, name, agent === null ? (reason ?? "queued") : `running on ${agent}`].map(printable),
  );
  cli.print({ agents, jobs }, () =>
    [
      agentRows.length === 0 ? "There are no agents." : table(["NAME", "STATUS", "TAGS", "HOST", "HEARD"], agentRows),
      ...(jobRows.length === 0 ? [] : [table(["RUN", "JOB", "NOW"], jobRows)]),
    ].join("\n\n"),
  );
}

export async function changeAgent(
  cli: Cli,
  change: { name: string; tags?: string[]; disabled?: boolean },
): Promise<void> {
  const { agent } = await (await cli.client()).call(agentRoutes.changeAgent, change);
  cli.print({ agent }, () => `${agent.name} is ${agent.status}, with the tags ${printable(agent.tags.join(", "))}.`);
}

export async function removeAgent(cli: Cli, name: string): Promise<void> {
  await (await cli.client()).call(agentRoutes.removeAgent, { name });
  cli.print({ name }, () => `Removed ${name}.`);
}
