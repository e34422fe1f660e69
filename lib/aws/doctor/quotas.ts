import { GetAccountSummaryCommand, IAMClient } from "@aws-sdk/client-iam";
import { GetAccountSettingsCommand, LambdaClient } from "@aws-sdk/client-lambda";
import {
  GetAWSDefaultServiceQuotaCommand,
  GetServiceQuotaCommand,
  paginateListAWSDefaultServiceQuotas,
  ServiceQuotasClient,
} from "@aws-sdk/client-service-quotas";
import { Refused } from "../../base/errors.js";
import type { Connection } from "../admin/connection.js";
import type { RunnerNeed } from "../admin/protocol.js";
import { required, tolerate } from "../client.js";
import {
  type BuildMachine,
  buildEnvironment,
  buildQuota,
  FARGATE_QUOTA,
  howToRaise,
  type Quota,
} from "../compute/quotas.js";
import { vcpusOf } from "../compute/runner-spec.js";
import { type Check, type CheckResult, type Finding, ok, problem, unchecked, warning } from "./finding.js";

const SIZES = ["small", "medium", "large"] as const;
const BUILD_MACHINES = (["linux/amd64", "linux/arm64"] as const).flatMap((architecture) =>
  SIZES.map((size) => ({ architecture, size })),
);
/** Enough for a few jobs side by side. */
const COMFORTABLE = { builds: 5, vcpus: 16, functions: 50 };

const isDefault = ({ architecture, size }: BuildMachine) => architecture === "linux/amd64" && size === "small";

function usersOf(needs: RunnerNeed[]): string {
  const names = [...new Set(needs.flatMap(({ usedBy }) => usedBy))];
  return names.slice(0, 3).join(", ") + (names.length > 3 ? ` and ${names.length - 3} more` : "");
}

async function codeOf(client: ServiceQuotasClient, { service, name }: Quota): Promise<string | undefined> {
  for await (const { Quotas = [] } of paginateListAWSDefaultServiceQuotas(
    { client, pageSize: 100 },
    { ServiceCode: service },
  )) {
    const found = Quotas.find(({ QuotaName }) => QuotaName === name);
    if (found) return found.QuotaCode;
  }
  return undefined;
}

/** Undefined for a quota that the region does not have. */
async function read({ config }: Connection, quota: Quota): Promise<(Quota & { value: number }) | undefined> {
  const client = new ServiceQuotasClient(config);
  const code = quota.code ?? (await codeOf(client, quota));
  if (code === undefined) return undefined;
  const request = { ServiceCode: quota.service, QuotaCode: code };
  // A quota that was never changed may have only its default.
  const found =
    (await tolerate(client.send(new GetServiceQuotaCommand(request)), "NoSuchResourceException")) ??
    (await tolerate(client.send(new GetAWSDefaultServiceQuotaCommand(request)), "NoSuchResourceException"));
  return found && { ...quota, code, value: required(found.Quota?.Value, "a quota's value") };
}

const unlisted = ({ name }: Quota) =>
  warning(`Service Quotas lists no "${name}" in this region`, "Run one such job, to see whether it starts.");

/** Says nothing of a machine that no job uses, unless the first to use it would fail. */
async function builds(
  connection: Connection,
  machine: BuildMachine,
  all: RunnerNeed[],
): Promise<CheckResult | undefined> {
  const users = usersOf(
    all.filter((need) => need.compute === "build" && buildEnvironment(need) === buildEnvironment(machine)),
  );
  const needed = users !== "" || isDefault(machine);
  const quota = await read(connection, buildQuota(machine));
  if (quota === undefined) return needed ? unlisted(buildQuota(machine)) : undefined;
  const message = `${buildEnvironment(machine)} builds at once: ${quota.value}`;
  const fix = howToRaise(quota, COMFORTABLE.builds * 4, connection.config.region);
  if (!needed) return quota.value === 0 ? warning(`${message}, so a job that asks for one would fail`, fix) : undefined;
  if (quota.value === 0) return problem(`${message}, so no such job${users && ` of ${users}`} can start`, fix);
  return quota.value < COMFORTABLE.builds ? warning(`${message}, so jobs will wait for each other`, fix) : ok(message);
}

async function tasks(connection: Connection, all: RunnerNeed[]): Promise<CheckResult> {
  const quota = await read(connection, FARGATE_QUOTA);
  if (quota === undefined) return unlisted(FARGATE_QUOTA);
  const message = `vCPUs at once: ${quota.value}`;
  const fix = howToRaise(quota, COMFORTABLE.vcpus * 4, connection.config.region);
  const tooLarge = SIZES.filter((size) => vcpusOf(size) > quota.value);
  const users = usersOf(all.filter(({ compute, size }) => compute === "task" && tooLarge.includes(size)));
  const barred = `no ${tooLarge.join(" or ")} job${users && ` of ${users}`} can start`;
  if (users || tooLarge.includes("small")) return problem(`${message}, so ${barred}`, fix);
  if (quota.value >= COMFORTABLE.vcpus) return ok(message);
  return warning(`${message}, so jobs will wait for each other${tooLarge.length > 0 ? `, and ${barred}` : ""}`, fix);
}

export const runnerQuotas: Check = async (connection) => {
  const needs = await connection.call("runnerNeeds", {}).catch((error: unknown) => {
    // Version 0.1.0 refuses the operation, which it does not know.
    if (error instanceof Refused) return [];
    throw error;
  });
  const findings: Finding[] = [];
  // One at a time, because Service Quotas takes only a few requests a second.
  for (const machine of BUILD_MACHINES) {
    const found = await builds(connection, machine, needs).catch(unchecked);
    const check = `CodeBuild quota${isDefault(machine) ? "" : `: ${buildEnvironment(machine)}`}`;
    if (found) findings.push({ check, ...found });
  }
  return [...findings, { check: "Fargate quota", ...(await tasks(connection, needs).catch(unchecked)) }];
};

export const lambdaConcurrency: Check = async ({ config }) => {
  const { AccountLimit } = await new LambdaClient(config).send(new GetAccountSettingsCommand({}));
  const value = required(AccountLimit?.UnreservedConcurrentExecutions, "a concurrency limit");
  if (value >= COMFORTABLE.functions) return ok(`Functions at once: ${value}`);
  const fix = howToRaise({ service: "lambda", name: "Concurrent executions", code: "L-B99A9384" }, 1000, config.region);
  return warning(`Functions at once: ${value}, so a wide stage will be throttled`, fix);
};

export const roles: Check = async ({ config }) => {
  const { SummaryMap } = await new IAMClient(config).send(new GetAccountSummaryCommand({}));
  const used = required(SummaryMap?.Roles, "the number of roles");
  const allowed = required(SummaryMap?.RolesQuota, "the quota of roles");
  const message = `Roles in the CI/CD account: ${used} of ${allowed}`;
  if (used < allowed * 0.9) return ok(message);
  return warning(
    `${message}, and \`slipway bootstrap\` makes some for each pipeline`,
    'Raise IAM\'s "Roles per account" in Service Quotas, which lists it in one region only, such as us-east-1.',
  );
};
