import { execFile } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import type { Connection, Whereabouts } from "../../aws/admin/connection.js";
import { type Applied, type ApplyOptions, applyStacks } from "../../aws/bootstrap/apply.js";
import { bootstrapStacks, type TargetStack } from "../../aws/bootstrap/stacks.js";
import type { TargetAccess } from "../../aws/bootstrap/target-access.js";
import { type Diagnostic, hasErrors, Invalid, Refused } from "../../base/errors.js";
import { allowList } from "../../integrations/github/webhook.js";
import { discover } from "../../language/discover.js";
import { readPipeline } from "../../language/pipeline/index.js";
import type { Pipeline } from "../../language/types.js";
import { openWorkingTree } from "../../local/source/working-tree.js";
import { renameAdvice } from "../../plan/resources.js";
import type { SourceTree } from "../../plan/source-tree.js";
import { builtInSteps } from "../../steps/index.js";
import type { Cli } from "../terminal/cli.js";
import { table } from "../terminal/table.js";
import { connectAsUser } from "./connect.js";

export interface BootstrapOptions extends Whereabouts {
  repository?: string;
  roleName?: string[];
  targetProfile?: string[];
  managementProfile?: string;
  prune?: boolean;
  dryRun?: boolean;
  out?: string;
}

type Outcome = { result: string; error?: string; file?: string; kept?: string[]; removed?: string[] };

const ORGANIZATION_ROLES = ["OrganizationAccountAccessRole", "AWSControlTowerExecution"];
const DONE = { create: "created", update: "updated", none: "unchanged" };
const PLANNED = { create: "would be created", update: "would be updated", none: "unchanged" };

/** Fails if any pipeline is invalid: its roles would look unwanted. */
async function readPipelines(tree: SourceTree): Promise<Pipeline[]> {
  const pipelines: Pipeline[] = [];
  const diagnostics: Diagnostic[] = [];
  for (const file of await discover(tree)) {
    if (file.format !== "pipeline") continue;
    const reading = await readPipeline({ ...file, tree, catalog: { builtIn: builtInSteps, custom: undefined } });
    diagnostics.push(...file.diagnostics, ...reading.diagnostics);
    if (reading.pipeline) pipelines.push(reading.pipeline);
  }
  if (hasErrors(diagnostics)) throw new Invalid(diagnostics);
  if (pipelines.length > 0) return pipelines;
  throw new Invalid("There is no pipeline under .devramps/ or .slipway/ here. Blueprints need no bootstrap.");
}

async function repositoryOf(folder: string, given: string | undefined): Promise<string> {
  if (given !== undefined) {
    if (/^[\w.-]+\/[\w.-]+$/.test(given)) return given;
    throw new Invalid(`--repository takes owner/name, not ${JSON.stringify(given)}.`);
  }
  const origin = await promisify(execFile)("git", ["remote", "get-url", "origin"], { cwd: folder }).catch(
    () => undefined,
  );
  const name = /^(?:\w+:\/\/[^/]+\/|[^/]+:)([\w.-]+\/[\w.-]+?)(?:\.git)?\/?$/.exec(origin?.stdout.trim() ?? "")?.[1];
  if (name !== undefined) return name;
  throw new Invalid("The remote `origin` does not name a GitHub repository. Give --repository owner/name.");
}

/** Stacks and trust policies use the repository's name from before any rename, which only the installation knows. */
async function projectOf(cli: Cli, connection: Connection, repository: string, pipelines: Pipeline[]): Promise<string> {
  const { project, taken } = await connection
    .call("project", { repository, pipelines: pipelines.map(({ slug }) => slug) })
    .catch((error: unknown) => {
      // An installation too old to know this operation does not track renames either.
      if (error instanceof Refused && error.message.startsWith("op ")) return { project: repository, taken: [] };
      throw error;
    });
  if (project.toLowerCase() !== repository.toLowerCase())
    cli.stderr.write(`${repository} is the project ${project}.\n`);
  const refusals = taken.map(
    ({ pipeline, owner }) =>
      `The pipeline ${pipeline} belongs to ${owner}, so nothing was changed. If that is an earlier name of ` +
      `${repository}, push once under the new name, and bootstrap again. ${renameAdvice(pipeline)}`,
  );
  if (refusals.length > 0) throw new Refused(refusals.join("\n"));
  return project;
}

function targetAccess({
  roleName = ORGANIZATION_ROLES,
  targetProfile = [],
  managementProfile,
}: BootstrapOptions): TargetAccess {
  const profiles = targetProfile.map((pair) => {
    const [, accountId, profile] = /^(\d{12})=(.+)$/.exec(pair) ?? [];
    if (accountId && profile) return [accountId, profile];
    throw new Invalid(`--target-profile takes ACCOUNT=PROFILE with a 12-digit account, not ${JSON.stringify(pair)}.`);
  });
  return { roleNames: roleName, profiles: Object.fromEntries(profiles), managementProfile };
}

function writeTemplate(folder: string, { accountId, region, name, template }: TargetStack): Outcome {
  const file = join(folder, `${accountId}-${region}-${name}.json`);
  mkdirSync(folder, { recursive: true });
  writeFileSync(file, `${JSON.stringify(template, null, 2)}\n`);
  return { result: "written", file };
}

function outcomeOf(applied: Applied, { dryRun, prune }: BootstrapOptions): Outcome {
  if ("error" in applied) return { result: "failed", error: applied.error };
  return { result: (dryRun ? PLANNED : DONE)[applied.change], [prune ? "removed" : "kept"]: applied.surplus };
}

async function carryOut(
  cli: Cli,
  connection: Connection,
  stacks: TargetStack[],
  options: BootstrapOptions & ApplyOptions,
): Promise<Outcome[]> {
  const { out, dryRun } = options;
  if (out) {
    cli.stderr.write(
      "The templates hold only what this working tree has. Deploying one removes the rest of its stack.\n",
    );
    return stacks.map((stack) => writeTemplate(resolve(cli.cwd, out), stack));
  }
  for (const { name, accountId, region } of dryRun ? [] : stacks) {
    cli.stderr.write(`Deploying ${name} to ${accountId} in ${region}\n`);
  }
  return (await applyStacks(connection, stacks, options)).map((applied) => outcomeOf(applied, options));
}

function detailsOf({ error, kept = [], removed = [] }: Partial<Outcome>, dryRun = false): string | undefined {
  if (kept.length > 0)
    return ["These are not in this working tree, and stay until you give --prune:", ...kept].join("\n  ");
  if (removed.length > 0) return [`${dryRun ? "Would be taken" : "Taken"} out of the stack:`, ...removed].join("\n  ");
  return error;
}

export async function bootstrap(cli: Cli, path: string, options: BootstrapOptions): Promise<void> {
  const access = targetAccess(options);
  const { root, tree } = await openWorkingTree(resolve(cli.cwd, path), tmpdir());
  const pipelines = await readPipelines(tree);
  const repository = await repositoryOf(root, options.repository);
  const connection = await connectAsUser(cli, options);
  if (!allowList(connection.installation.repositories)(repository)) {
    cli.stderr.write(`Warning: the installation ignores pushes from ${repository}. Add it to \`repositories\`.\n`);
  }
  const project = await projectOf(cli, connection, repository, pipelines);

  const wanted = bootstrapStacks(connection.installation, project, pipelines);
  const outcomes = await carryOut(cli, connection, wanted, { ...options, access });
  const stacks = wanted.map(({ name, accountId, region }, index) => ({ name, accountId, region, ...outcomes[index] }));
  if (stacks.some(({ error }) => error !== undefined)) cli.exitCode = 1;
  cli.print({ repository, project, stacks }, () => {
    const rows = stacks.map(({ accountId, region, name, result = "", file }) => [
      accountId,
      region,
      name,
      file ?? result,
    ]);
    const notes = stacks.map((stack) => {
      const details = detailsOf(stack, options.dryRun);
      return details === undefined ? "" : `\n${stack.accountId} in ${stack.region}: ${details}\n`;
    });
    return `${table(["ACCOUNT", "REGION", "STACK", "RESULT"], rows)}\n${notes.join("")}`;
  });
}
