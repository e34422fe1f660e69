import { DescribeTasksCommand, type ECSClient, RunTaskCommand, StopTaskCommand, type Task } from "@aws-sdk/client-ecs";
import { messageOf, UserError } from "../../base/errors.js";
import { sha256 } from "../../base/hash.js";
import type { ComputeRequest } from "../../control/ports.js";
import type { HostSize } from "../../plan/plan.js";
import { required, tolerate } from "../client.js";
import { RUNNER_CONTAINER, runnerName } from "../names.js";
import type { StackFacts } from "../stack-facts.js";
import type { Launcher } from "./launcher.js";
import { FARGATE_QUOTA, howToRaise } from "./quotas.js";
import { TASK_SIZES, vcpusOf } from "./runner-spec.js";

/** Fargate is out of machines, or the account is at its quota of tasks. Both are temporary. */
const NO_ROOM = /capacity is unavailable|reached the limit|limit exceeded|RESOURCE:/i;
/** ECS says the same whether other tasks use the quota, or it is too small for this one alone. */
const NO_VCPUS = /limit on the number of vCPUs/i;
const TOO_LARGE = /configuration is above your limit/i;
/** Transient reasons for which a task stops before it starts. A new task usually succeeds. */
const TRANSIENT = [
  /(network interface|EphemeralStorage) provisioning/i,
  /Unexpected EC2 error|too ?many ?requests|Rate exceeded/i,
  /pull.*(i\/o timeout|\bEOF\b)/is,
];
const STARTING = ["PROVISIONING", "PENDING", "ACTIVATING"];

const taskId = (arn = ""): string => arn.slice(arn.lastIndexOf("/") + 1);

function whyEnded(task: Task): string {
  const container = task.containers?.[0];
  const exit = container?.exitCode === undefined ? undefined : `exit code ${container.exitCode}`;
  const details = [task.stoppedReason, container?.reason, exit].filter(Boolean);
  return `The Fargate task ${taskId(task.taskArn)} stopped: ${details.join("; ") || "ECS gave no reason"}`;
}

export function fargateLauncher(
  client: ECSClient,
  { name, network, region }: Pick<StackFacts, "name" | "network" | "region">,
  readVcpuQuota: () => Promise<number | undefined>,
): Launcher {
  let knownVcpus = 0;

  /** Gives the reason to wait, or throws if waiting cannot help. */
  async function refusal(why: string, size: HostSize): Promise<{ busy: string }> {
    const needed = vcpusOf(size);
    const raise = howToRaise(FARGATE_QUOTA, Math.max(needed * 4, 64), region);
    const tooSmall = (allowed: string) =>
      new UserError(
        `A ${size} task needs ${needed} of Fargate's vCPUs, and this account is allowed ${allowed}. ${size === "small" ? "Raise" : "Choose a smaller host_size, or raise"} the quota: ${raise}`,
      );
    if (TOO_LARGE.test(why)) throw tooSmall(`less (${why})`);
    if (NO_VCPUS.test(why) && knownVcpus < needed) {
      // A quota that cannot be read may well be enough.
      const quota = await readVcpuQuota().catch(() => undefined);
      if (quota !== undefined && quota < needed) throw tooSmall(String(quota));
      knownVcpus = quota ?? knownVcpus;
    }
    if (!NO_ROOM.test(why)) throw new UserError(`Fargate refused to start the task: ${why}`);
    const hint = NO_VCPUS.test(why) ? `. Raise the quota "${FARGATE_QUOTA.name}" in Service Quotas` : "";
    return { busy: `Fargate has no room for the task just now (${why})${hint}` };
  }

  async function runTask({ ticket, jobId, placement }: ComputeRequest, salt: string) {
    const { cpu, memory } = TASK_SIZES[placement.size];
    const answer = await client
      .send(
        new RunTaskCommand({
          cluster: name,
          taskDefinition: runnerName(name, placement.architecture),
          launchType: "FARGATE",
          clientToken: sha256(ticket + salt),
          startedBy: jobId.replace(/[^\w-]/g, "-").slice(0, 128),
          networkConfiguration: {
            awsvpcConfiguration: {
              subnets: network.subnets,
              securityGroups: [network.securityGroup],
              assignPublicIp: network.publicIp ? "ENABLED" : "DISABLED",
            },
          },
          overrides: {
            cpu: String(cpu),
            memory: String(memory),
            containerOverrides: [{ name: RUNNER_CONTAINER, environment: [{ name: "SLIPWAY_TICKET", value: ticket }] }],
          },
        }),
      )
      .catch((error: unknown) => {
        // ECS gives a quota's refusal now as a failure, and now as an error.
        const reason = messageOf(error);
        if (!NO_VCPUS.test(reason) && !TOO_LARGE.test(reason)) throw error;
        return { tasks: [], failures: [{ reason, detail: undefined }] };
      });
    return { id: answer.tasks?.[0]?.taskArn, failure: answer.failures?.[0] };
  }

  return {
    sessionName: taskId,

    async start(request) {
      let answer = await runTask(request, "");
      // ECS may replay an old refusal for a repeated client token, so retry with a token that changes each minute.
      if (answer.id === undefined) answer = await runTask(request, String(Math.floor(Date.now() / 60_000)));
      if (answer.id !== undefined) return { id: answer.id };
      const { reason, detail } = required(answer.failure, "a task or a failure");
      return refusal([reason, detail].filter(Boolean).join(": "), request.placement.size);
    },

    async inspect(id) {
      const { tasks: [task] = [] } = await client.send(new DescribeTasksCommand({ cluster: name, tasks: [id] }));
      if (task === undefined) return undefined;
      if (task.lastStatus === "STOPPED") {
        const reason = whyEnded(task);
        return { state: "gone", reason, passing: TRANSIENT.some((pattern) => pattern.test(reason)) };
      }
      if (STARTING.includes(task.lastStatus ?? "")) return { state: "pending", reason: "Fargate is starting the task" };
      return { state: "running" };
    },

    async stop(id) {
      // ECS answers InvalidParameterException for a task that it no longer knows.
      const stop = new StopTaskCommand({ cluster: name, task: id, reason: "Stopped by Slipway" });
      await tolerate(client.send(stop), "InvalidParameterException");
    },
  };
}
