import { CloudFormationClient } from "@aws-sdk/client-cloudformation";
import { CloudWatchClient } from "@aws-sdk/client-cloudwatch";
import { GetQueueAttributesCommand } from "@aws-sdk/client-sqs";
import { INTEGRATIONS } from "../../integrations/index.js";
import type { Connection } from "../admin/connection.js";
import { describeStack } from "../bootstrap/deploy.js";
import { RUNNER_PATH } from "../compute/runner-spec.js";
import { ownAlarmName } from "../names.js";
import { alarmState } from "../ports/alarms.js";
import { queueClient } from "../queue.js";
import { type Check, type Finding, ok, problem, unchecked, warning } from "./finding.js";
import { lambdaConcurrency, roles, runnerQuotas } from "./quotas.js";

const stack: Check = async ({ config, installation: { stackName } }) => {
  const status = (await describeStack(new CloudFormationClient(config), stackName))?.StackStatus ?? "missing";
  const message = `${stackName} is ${status}`;
  if (/^(CREATE|UPDATE|IMPORT)_COMPLETE/.test(status)) return ok(message);
  if (status.endsWith("_IN_PROGRESS")) return warning(message, "Wait until CloudFormation has finished.");
  const fix = "Read the stack's events in the CloudFormation console, then run `cdk deploy` again.";
  return status === "UPDATE_ROLLBACK_COMPLETE" ? warning(message, fix) : problem(message, fix);
};

function logsCommand({ installation }: Connection): string {
  return `aws logs tail /slipway/${installation.name}/functions --since 1h --filter-pattern ERROR --region ${installation.region}`;
}

/** Checks that each function behind the public address gives the expected status to an anonymous request. */
const address: Check = async (connection) => {
  const { url } = connection.installation;
  const probes: [method: string, path: string, status: number][] = [
    ["GET", "/api/runs", 401],
    ["POST", "/webhooks/github", 401],
    ["GET", RUNNER_PATH, 200],
  ];
  for (const [method, path, expected] of probes) {
    const response = await fetch(url + path, { method, signal: AbortSignal.timeout(30_000) });
    await response.body?.cancel();
    if (response.status === expected) continue;
    return problem(
      `${method} ${url}${path} answers ${response.status}, not ${expected}`,
      `Look for the cause: ${logsCommand(connection)}`,
    );
  }
  return ok(`${url} answers`);
};

const repositories: Check = async ({ installation }) =>
  installation.repositories.length > 0
    ? ok(`Pushes count from ${installation.repositories.join(", ")}`)
    : problem(
        "No repository is allowed, so every push is ignored",
        'Set `repositories`, such as ["acme/*"], and run `cdk deploy`.',
      );

const branches: Check = async ({ installation }) =>
  installation.branches.length > 0
    ? ok(`Pushes count on ${installation.branches.join(", ")}`)
    : warning(
        "Pushes count on every branch, so whoever can push one can run a pipeline that reads secrets",
        'Set `branches` to your protected ones, such as ["main"], and run `cdk deploy`.',
      );

const health: Check = async ({ call }) => {
  const { admins, integrations } = await call("health", {});
  const people =
    admins > 0 ? ok(`Administrators: ${admins}`) : problem("Nobody can sign in yet", "Run `slipway admin YOUR_EMAIL`.");
  return [
    { check: "Sign-in", ...people },
    ...integrations.map(({ service, status, message, fix }): Finding => {
      const integration = INTEGRATIONS.find(({ name }) => name === service);
      const optional = !integration?.required && status === "off";
      return {
        check: integration?.title ?? service,
        status: status === "ok" ? "ok" : optional ? "warning" : "problem",
        message,
        fix,
      };
    }),
  ];
};

function deadLetters(queue: "deadPushesUrl" | "deadNotificationsUrl", severity: typeof problem): Check {
  return async (connection) => {
    const { Attributes = {} } = await queueClient(connection.config).send(
      new GetQueueAttributesCommand({
        QueueUrl: connection.installation[queue],
        AttributeNames: ["ApproximateNumberOfMessages", "QueueArn"],
      }),
    );
    const count = Number(Attributes.ApproximateNumberOfMessages);
    if (count === 0) return ok("None was given up");
    const redrive = `aws sqs start-message-move-task --source-arn ${Attributes.QueueArn} --region ${connection.config.region}`;
    return severity(
      `Given up after repeated failures: ${count}`,
      `Remove the cause, which the functions' log names, then: ${redrive}`,
    );
  };
}

const errors: Check = async (connection) => {
  const name = ownAlarmName(connection.installation.name, "errors");
  const state = await alarmState(new CloudWatchClient(connection.config), name);
  if (state === "missing") return warning(`The alarm ${name} is missing`, "Recreate it: check the stack for drift.");
  if (state !== "ALARM") return ok("None in the last five minutes");
  return warning("A function failed in the last five minutes", `Read why: ${logsCommand(connection)}`);
};

const CHECKS: Record<string, Check> = {
  Stack: stack,
  Address: address,
  Repositories: repositories,
  Branches: branches,
  Connections: health,
  Pushes: deadLetters("deadPushesUrl", problem),
  Notifications: deadLetters("deadNotificationsUrl", warning),
  Errors: errors,
  Quotas: runnerQuotas,
  "Lambda quota": lambdaConcurrency,
  "IAM quota": roles,
};

/** Runs every check. */
export async function examine(connection: Connection): Promise<Finding[]> {
  const findings = Object.entries(CHECKS).map(async ([check, run]): Promise<Finding[]> => {
    const found = await run(connection).catch(unchecked);
    return Array.isArray(found) ? found : [{ check, ...found }];
  });
  return (await Promise.all(findings)).flat();
}
