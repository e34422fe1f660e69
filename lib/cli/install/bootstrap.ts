import { execFile } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import { type Connection, connect, type Whereabouts } from "../../aws/admin/connection.js";
import { deployStack, pendingChange } from "../../aws/bootstrap/deploy.js";
import { bootstrapStacks, type TargetStack } from "../../aws/bootstrap/stacks.js";
import { cloudFormationIn, type TargetAccess } from "../../aws/bootstrap/target-access.js";
import { s3Blobs } from "../../aws/ports/blobs.js";
import { type Diagnostic, hasErrors, Invalid, messageOf, Refused } from "../../base/errors.js";
import { allowList } from "../../integrations/github/webhook.js";
import { discover } from "../../language/discover.js";
import { readPipeline } from "../../language/pipeline/index.js";
import type { Pipeline } from "../../language/types.js";
import { openWorkingTree } from "../../local/source/working-tree.js";
import type { SourceTree } from "../../plan/source-tree.js";
import { builtInSteps } from "../../steps/index.js";
import type { Cli } from "../terminal/cli.js";
import { table } from "../terminal/table.js";

export interface BootstrapOptions extends Whereabouts {
  repository?: string;
  roleName?: string[];
  targetProfile?: string[];
  dryRun?: boolean;
  out?: string;
}

type Outcome = { result: string; error?: string; file?: string };

const ORGANIZATION_ROLES = ["OrganizationAccountAccessRole", "AWSControlTowerExecution"];
const DONE = { create: "created", update: "updated", none: "unchanged" };
const PLANNED = { create: "would be created", update: "would be updated", none: "unchanged" };

/** Fails if any pipeline is invalid: a stack made without a pipeline would delete that pipeline's roles. */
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
  for (const { pipeline, owner } of taken) {
    cli.stderr.write(
      `Warning: the pipeline ${pipeline} belongs to ${owner}. If that is an earlier name of ${repository}, ` +
        "push once under the new name before you bootstrap. If not, rename the pipeline's folder.\n",
    );
  }
  return project;
}

function targetAccess({ roleName = ORGANIZATION_ROLES, targetProfile = [] }: BootstrapOptions): TargetAccess {
  const profiles = targetProfile.map((pair) => {
    const [, accountId, profile] = /^(\d{12})=(.+)$/.exec(pair) ?? [];
    if (accountId && profile) return [accountId, profile];
    throw new Invalid(`--target-profile takes ACCOUNT=PROFILE with a 12-digit account, not ${JSON.stringify(pair)}.`);
  });
  return { roleNames: roleName, profiles: Object.fromEntries(profiles) };
}

function writeTemplate(folder: string, { accountId, region, name, template }: TargetStack): Outcome {
  const file = join(folder, `${accountId}-${region}-${name}.json`);
  mkdirSync(folder, { recursive: true });
  writeFileSync(file, `${JSON.stringify(template, null, 2)}\n`);
  return { result: "written", file };
}

/** One account's failure does not hold up the others. */
async function apply(
  connection: Connection,
  stack: TargetStack,
  access: TargetAccess,
  dryRun = false,
): Promise<Outcome> {
  try {
    const client = await cloudFormationIn(connection, stack, access);
    if (dryRun) return { result: PLANNED[await pendingChange(client, stack)] };
    return {
      result: DONE[await deployStack(client, stack, s3Blobs(connection.config, connection.installation.bucket))],
    };
  } catch (error) {
    return { result: "failed", error: messageOf(error) };
  }
}

export async function bootstrap(cli: Cli, path: string, options: BootstrapOptions): Promise<void> {
  const access = targetAccess(options);
  const { root, tree } = await openWorkingTree(resolve(cli.cwd, path), tmpdir());
  const pipelines = await readPipelines(tree);
  const repository = await repositoryOf(root, options.repository);
  const connection = await connect(options);
  if (!allowList(connection.installation.repositories)(repository)) {
    cli.stderr.write(`Warning: the installation ignores pushes from ${repository}. Add it to \`repositories\`.\n`);
  }
  const project = await projectOf(cli, connection, repository, pipelines);

  const stacks = await Promise.all(
    bootstrapStacks(connection.installation, project, pipelines).map(async (stack) => {
      const { name, accountId, region } = stack;
      if (options.out) return { name, accountId, region, ...writeTemplate(resolve(cli.cwd, options.out), stack) };
      if (!options.dryRun) cli.stderr.write(`Deploying ${name} to ${accountId} in ${region}\n`);
      return { name, accountId, region, ...(await apply(connection, stack, access, options.dryRun)) };
    }),
  );
  const failures = stacks.filter(({ error }) => error !== undefined);
  if (failures.length > 0) cli.exitCode = 1;
  cli.print({ repository, project, stacks }, () => {
    const rows = stacks.map(({ accountId, region, name, result, file }) => [accountId, region, name, file ?? result]);
    const reasons = failures.map(({ accountId, region, error }) => `\n${accountId} in ${region}: ${error}\n`);
    return `${table(["ACCOUNT", "REGION", "STACK", "RESULT"], rows)}\n${reasons.join("")}`;
  });
}
