import { DescribeTasksCommand, type ECSClient, RunTaskCommand, StopTaskCommand, type Task } from "@aws-sdk/client-ecs";
import { UserError } from "../../base/errors.js";
import { sha256 } from "../../base/hash.js";
import type { ComputeRequest } from "../../control/ports.js";
import { required, tolerate } from "../client.js";
import { RUNNER_CONTAINER, runnerName } from "../names.js";
import type { StackFacts } from "../stack-facts.js";
import type { Launcher } from "./launcher.js";
import { TASK_SIZES } from "./runner-spec.js";

/** Fargate is out of machines, or the account is at its quota of tasks or vCPUs. Both are temporary. */
const NO_ROOM = /capacity is unavailable|reached the limit|limit exceeded|RESOURCE:/i;
/** Transient reasons for which a task stops before it starts. A new task usually succeeds. */
const TRANSIENT = /network interface provisioning|Unexpected EC2 error|too ?many ?requests|Rate exceeded/i;
const STARTING = ["PROVISIONING", "PENDING", "ACTIVATING"];

const taskId = (arn = ""): string => arn.slice(arn.lastIndexOf("/") + 1);

function whyEnded(task: Task): string {
  const container = task.containers?.[0];
  const exit = container?.exitCode === undefined ? undefined : `exit code ${container.exitCode}`;
  const details = [task.stoppedReason, container?.reason, exit].filter(Boolean);
  return `The Fargate task ${taskId(task.taskArn)} stopped: ${details.join("; ") || "ECS gave no reason"}`;
}

export function fargateLauncher(client: ECSClient, { name, network }: Pick<StackFacts, "name" | "network">): Launcher {
  async function runTask({ ticket, jobId, placement }: ComputeRequest, salt: string) {
    const { cpu, memory } = TASK_SIZES[placement.size];
    const answer = await client.send(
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
    );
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
      const why = [reason, detail].filter(Boolean).join(": ");
      if (NO_ROOM.test(why)) return { busy: `Fargate has no room for the task just now (${why})` };
      throw new UserError(`Fargate refused to start the task: ${why}`);
    },

    async inspect(id) {
      const { tasks: [task] = [] } = await client.send(new DescribeTasksCommand({ cluster: name, tasks: [id] }));
      if (task === undefined) return undefined;
      if (task.lastStatus === "STOPPED") {
        const reason = whyEnded(task);
        return { state: "gone", reason, passing: TRANSIENT.test(reason) };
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
