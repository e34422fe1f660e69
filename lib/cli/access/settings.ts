import { text } from "node:stream/consumers";
import { settingRoutes } from "../../api/routes/settings.js";
import { Invalid } from "../../base/errors.js";
import { type Limit, limitText, parseLimit } from "../../control/model/rights.js";
import { projectOf } from "../connection/project.js";
import type { Cli } from "../terminal/cli.js";
import { warnOf } from "../terminal/confirm.js";
import { readHiddenLines } from "../terminal/hidden-input.js";
import { table } from "../terminal/table.js";
import { printable } from "../terminal/terminal.js";

export interface ScopeOptions {
  stage?: string;
  project?: string;
  env?: string;
  pipeline?: string;
}

export type LimitOptions = ScopeOptions & { only?: string[]; all?: boolean };

async function scopeOf(cli: Cli, { stage, project, pipeline, env: environment }: ScopeOptions) {
  return { stage, pipeline, environment, project: project && (await projectOf(cli, project)) };
}

function limitsOf(cli: Cli, texts: string[]): Promise<Limit[]> {
  return Promise.all(
    texts.map(parseLimit).map(async (limit) => ({ ...limit, project: await projectOf(cli, limit.project) })),
  );
}

/** Drops the newline that `echo value |` adds. A value of several lines is kept unchanged. */
async function readValue(cli: Cli, name: string): Promise<string> {
  if (cli.stdin.isTTY) return (await readHiddenLines(cli, [`Value of ${name}`]))[0] ?? "";
  return (await text(cli.stdin)).replace(/^([^\n]*?)\r?\n$/, "$1");
}

export async function setSecret(cli: Cli, name: string, options: LimitOptions): Promise<void> {
  // The error does not quote the argument, because the part after `=` may be the secret.
  if (name.includes("="))
    throw new Invalid("Give the name alone, and the value on standard input, where no shell history keeps it");
  const scope = await scopeOf(cli, options);
  const client = await cli.client();
  const limitedTo = options.only && (await limitsOf(cli, options.only));
  await client.call(settingRoutes.setSecret, { ...scope, name, limitedTo, value: await readValue(cli, name) });
  cli.print({ name }, () => `Set ${name}.`);
}

export async function limitSecret(cli: Cli, name: string, options: LimitOptions): Promise<void> {
  if (!options.only === !options.all) throw new Invalid("Give either --only or --all");
  const limitedTo = options.only ? await limitsOf(cli, options.only) : null;
  const { warnings } = await (await cli.client()).call(settingRoutes.limitSecret, {
    ...(await scopeOf(cli, options)),
    name,
    limitedTo,
  });
  warnOf(cli, warnings);
  const readers = limitedTo ? `only by ${limitedTo.map(limitText).join(", ")}` : "by all in its scope";
  cli.print({ name, limitedTo }, () => printable(`${name} can be read ${readers}.`));
}

export async function listSecrets(cli: Cli, options: ScopeOptions): Promise<void> {
  const { secrets } = await (await cli.client()).call(settingRoutes.listSecrets, await scopeOf(cli, options));
  const rows = secrets.map(({ name, updatedAt, limitedTo = [] }) => [
    name,
    updatedAt,
    printable(limitedTo.map(limitText).join(", ")),
  ]);
  cli.print({ secrets }, () =>
    rows.length === 0 ? "This scope has no secrets." : table(["NAME", "UPDATED", "ONLY FOR"], rows),
  );
}

export async function setVariable(
  cli: Cli,
  name: string,
  given: string | undefined,
  options: ScopeOptions,
): Promise<void> {
  const scope = await scopeOf(cli, options);
  const client = await cli.client();
  await client.call(settingRoutes.setVariable, { ...scope, name, value: given ?? (await readValue(cli, name)) });
  cli.print({ name }, () => `Set ${name}.`);
}

export async function listVariables(cli: Cli, options: ScopeOptions): Promise<void> {
  const { variables } = await (await cli.client()).call(settingRoutes.listVariables, await scopeOf(cli, options));
  const rows = variables.map(({ name, value }) => [name, printable(value)]);
  cli.print({ variables }, () => (rows.length === 0 ? "This scope has no variables." : table(["NAME", "VALUE"], rows)));
}

export async function deleteEntry(
  cli: Cli,
  route: "deleteSecret" | "deleteVariable",
  name: string,
  options: ScopeOptions,
): Promise<void> {
  await (await cli.client()).call(settingRoutes[route], { ...(await scopeOf(cli, options)), name });
  cli.print({ name }, () => `Deleted ${name}.`);
}
