import { resolve } from "node:path";
import type { Client } from "../../api/route.js";
import { registryRoutes } from "../../api/routes/registries.js";
import { runRoutes } from "../../api/routes/runs.js";
import type { RegistryView } from "../../control/model/registry.js";
import { startAndFollow } from "../follow/start.js";
import type { Cli } from "../terminal/cli.js";
import { printable } from "../terminal/terminal.js";
import { SDK_PATH, scaffoldRegistry, vendorSdk } from "./scaffold.js";

function commandsIn(folder: string, ...commands: string[]): string {
  return [...(folder === "." ? [] : [`cd ${folder}`]), ...commands].map((command) => `  ${command}`).join("\n");
}

export async function initRegistry(cli: Cli, folder: string): Promise<void> {
  const files = await scaffoldRegistry(resolve(cli.cwd, folder));
  const next = commandsIn(folder, "npm install", "npm test", "slipway step run greet --registry . --param name=Ada");
  cli.print({ folder, files }, () => `Wrote a step registry to ${folder}. Next:\n\n${next}`);
}

export async function copySdk(cli: Cli, folder: string): Promise<void> {
  const { files, name } = await vendorSdk(resolve(cli.cwd, folder));
  const next = commandsIn(folder, `npm install ${name}@file:${SDK_PATH}`);
  cli.print({ folder, files }, () => `Wrote ${SDK_PATH}. Install it, and commit it:\n\n${next}`);
}

function describe({ name, repository, branch, path, inService, lastBuild, steps }: RegistryView): string {
  const build = ({ sha, run }: { sha: string; run: string }) => `${sha.slice(0, 7)} (run ${run})`;
  const lines = [`In service: ${inService ? build(inService) : "nothing yet"}`];
  lines.push(...steps.map((step) => `  ${[step.type, step.description ?? step.name ?? ""].join("  ").trimEnd()}`));
  if (lastBuild?.status === "building") lines.push(`Building: ${build(lastBuild)}`);
  if (lastBuild?.status === "failed") {
    lines.push(`Failed: ${build(lastBuild)}`, ...(lastBuild.error ?? "").split("\n").map((line) => `  ${line}`));
  }
  return [`${name}: ${path} of ${repository} at ${branch}`, ...lines.map((line) => `  ${line}`)]
    .map(printable)
    .join("\n");
}

export type AddOptions = { branch: string; path: string; name?: string; detach?: boolean };

async function followBuild(
  cli: Cli,
  detach: boolean | undefined,
  start: (client: Client) => Promise<{ registry: RegistryView }>,
) {
  await startAndFollow(cli, { detach }, async (client) => {
    const { lastBuild } = (await start(client)).registry;
    return lastBuild ? [(await client.call(runRoutes.getRun, { run: lastBuild.run })).run] : [];
  });
}

export function addRegistry(cli: Cli, repository: string, { branch, path, name, detach }: AddOptions): Promise<void> {
  return followBuild(cli, detach, async (client) => {
    const added = await client.call(registryRoutes.addRegistry, { repository, branch, path, name });
    cli.stderr.write(`Added the registry ${added.registry.name}. Each push to ${branch} builds it.\n`);
    return added;
  });
}

export function buildRegistry(cli: Cli, name: string, { detach }: { detach?: boolean }): Promise<void> {
  return followBuild(cli, detach, (client) => client.call(registryRoutes.buildRegistry, { name }));
}

export async function listRegistries(cli: Cli): Promise<void> {
  const { registries } = await (await cli.client()).call(registryRoutes.listRegistries, {});
  const none = "There are no registries. `slipway registry add` adds one.";
  cli.print({ registries }, () => registries.map(describe).join("\n\n") || none);
}

export async function removeRegistry(cli: Cli, name: string): Promise<void> {
  const result = await (await cli.client()).call(registryRoutes.removeRegistry, { name });
  cli.print(result, () => `Removed ${name}. New runs can no longer use its steps.`);
}
