import { blueprintRoutes } from "../../api/routes/blueprints.js";
import { Invalid } from "../../base/errors.js";
import type { LaunchMode } from "../../control/blueprints/blueprints.js";
import type { Project } from "../../control/settings/projects.js";
import { decodeText } from "../../language/discover.js";
import { startAndFollow } from "../follow/start.js";
import { readNamedFile } from "../launch/definitions.js";
import { parseInputs } from "../terminal/assignments.js";
import type { Cli } from "../terminal/cli.js";
import type { FollowOptions } from "../terminal/options.js";
import { readPages } from "../terminal/pages.js";
import { table } from "../terminal/table.js";
import { printable } from "../terminal/terminal.js";

export interface ProjectOptions {
  environments?: string[];
  agents?: string[];
  anyAgent?: boolean;
}

export interface BlueprintOptions extends FollowOptions {
  project: string;
  mode?: LaunchMode;
  blueprintVersion?: number;
  title?: string;
  input?: string[];
  env?: string[];
}

function projectsText(projects: Project[]): string {
  const rows = projects.map(({ name, environments, allowedAgents }) => [
    printable(name),
    environments.join(", "),
    allowedAgents === null ? "any" : allowedAgents.join(", ") || "none",
  ]);
  return rows.length === 0 ? "There are no projects." : table(["PROJECT", "ENVIRONMENTS", "AGENTS"], rows);
}

export async function listProjects(cli: Cli): Promise<void> {
  const { projects } = await (await cli.client()).call(blueprintRoutes.listProjects, {});
  cli.print({ projects }, () => projectsText(projects));
}

export async function setProject(
  cli: Cli,
  name: string,
  { environments, agents, anyAgent }: ProjectOptions,
): Promise<void> {
  const { project } = await (await cli.client()).call(blueprintRoutes.saveProject, {
    name,
    environments,
    allowedAgents: anyAgent ? null : agents,
  });
  cli.print({ project }, () => projectsText([project]));
}

export async function listBlueprints(cli: Cli, project: string | undefined): Promise<void> {
  const client = await cli.client();
  const blueprints = await readPages(Number.POSITIVE_INFINITY, async (page) => {
    const { blueprints, next } = await client.call(blueprintRoutes.listBlueprints, { project, ...page });
    return [blueprints, next];
  });
  const rows = blueprints.map(({ project, name, mode, latest }) =>
    [project, name, mode, `${latest.version}`, `${latest.savedAt} by ${latest.savedBy.name}`].map(printable),
  );
  cli.print({ blueprints }, () =>
    rows.length === 0
      ? "There are no stored blueprints."
      : table(["PROJECT", "NAME", "MODE", "VERSION", "SAVED"], rows),
  );
}

export async function saveBlueprint(
  cli: Cli,
  name: string,
  file: string | undefined,
  { project, mode }: BlueprintOptions,
): Promise<void> {
  if (file === undefined && mode === undefined) throw new Invalid("Give a file to store, or --mode");
  const text = file === undefined ? undefined : decodeText(readNamedFile(cli, file, "the blueprint"));
  const { blueprint } = await (await cli.client())
    .call(blueprintRoutes.saveBlueprint, { project, name, text, mode })
    .catch((error: unknown) => {
      if (!(error instanceof Invalid) || file === undefined) throw error;
      throw new Invalid(error.diagnostics.map((diagnostic) => ({ ...diagnostic, file: diagnostic.file && file })));
    });
  cli.print(
    { blueprint },
    () => `${name} is at version ${blueprint.latest.version}, with the launch mode ${blueprint.mode}.`,
  );
}

export async function showBlueprint(
  cli: Cli,
  name: string,
  { project, blueprintVersion: version }: BlueprintOptions,
): Promise<void> {
  const found = await (await cli.client()).call(blueprintRoutes.getBlueprint, { project, name, version });
  cli.print(found, () => found.text);
}

export function runBlueprint(cli: Cli, name: string, options: BlueprintOptions): Promise<void> {
  const { project, title, env: environments, blueprintVersion: version } = options;
  const input = { project, name, title, environments, version, inputs: parseInputs(options.input) };
  return startAndFollow(cli, options, async (client) => (await client.call(blueprintRoutes.runBlueprint, input)).runs);
}
