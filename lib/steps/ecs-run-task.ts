import type { Task } from "@aws-sdk/client-ecs";
import * as z from "zod";
import { fitName } from "../plan/resources.js";
import { type RunOutput, StepOutputs } from "../sdk/outputs.js";
import type { BuiltInOutput, StepContext } from "../step-kit/step.js";
import { defineStep } from "../step-kit/step.js";
import { present } from "./support/aws.js";
import { chooseContainers } from "./support/containers.js";
import {
  connectEcs,
  describeFailures,
  isEssential,
  shortName,
  TOLERATED_MISSES,
  whyStopped,
} from "./support/ecs/ecs.js";
import { copyLogs, type LogCursor, logCursors } from "./support/ecs/task-logs.js";
import { assignments, flag, text, textList, textOrEmpty } from "./support/fields.js";

type Running = {
  taskArn: string;
  /** The container whose exit code is the output. It must succeed. */
  main: string;
  /** Where no container is singled out, every essential one must succeed. */
  essential: string[];
  logs: LogCursor[];
  missesLeft: number;
  status: string;
};

const POLL_MS = 6_000;

function verdict(task: Task, { taskArn, main, essential }: Running, context: StepContext): RunOutput {
  const exitCode = (name: string) => task.containers?.find((container) => container.name === name)?.exitCode;
  if ([main, ...essential].every((name) => exitCode(name) === 0)) {
    context.log(`The task has stopped: ${whyStopped(task)}`);
    return StepOutputs.success({ task_arn: taskArn, exit_code: exitCode(main) });
  }
  const advice = essential.some((name) => exitCode(name) === 0)
    ? "\nECS stops the other containers when an essential one ends. To judge only one, set container_name."
    : "";
  return StepOutputs.failed(
    `Task ${shortName(taskArn)} failed: ${whyStopped(task)}\nWhat it printed is in this job's log.${advice}`,
  );
}

export const ecsRunTask = defineStep({
  type: "DEVRAMPS:ECS:RUN_TASK",
  role: "step",
  summary: "Runs a one-off Fargate task and shows its log. It succeeds if its container exits with 0.",
  params: z.object({
    cluster_name: text.describe("The cluster's name or ARN."),
    task_definition: text.describe("A family, `family:revision` or ARN. Its images are run as they are."),
    subnets: textList.describe("The subnets to start the task in."),
    security_groups: textList.optional().describe("By default the VPC's default group."),
    assign_public_ip: flag.prefault(false).describe("Gives the task a public address."),
    container_name: text
      .optional()
      .describe("The container that is judged, and gets `command` and `env`. By default the only essential one."),
    command: z.array(textOrEmpty).optional().describe("Replaces the container's command."),
    env: assignments
      .optional()
      .describe("Added to the container's environment. Whoever can describe the task sees them."),
  }),
  paramAliases: {
    reference_task_definition: "task_definition",
    subnet_ids: "subnets",
    security_group_ids: "security_groups",
    environment: "env",
  },
  outputs: { task_arn: "The task that ran.", exit_code: "The container's exit code." },
  iam: [
    "ecs:DescribeTaskDefinition",
    "ecs:DescribeTasks",
    "ecs:RunTask",
    "ecs:StopTask",
    "iam:PassRole",
    "logs:GetLogEvents",
  ],
  compute: "light",
  needsAws: true,
  timeoutMinutes: 30,
  typical: { minutes: 2, pollSeconds: 6 },
  vendorParams: [],
  async trigger(params, context): Promise<BuiltInOutput<Running>> {
    const ecs = await connectEcs(context);
    const { taskDefinition } = await ecs.describeTaskDefinition({ taskDefinition: params.task_definition });
    const containers = taskDefinition?.containerDefinitions ?? [];
    const overridden = params.command !== undefined || params.env !== undefined;
    const [chosen] =
      overridden || params.container_name
        ? chooseContainers(containers, {
            owner: `The task definition ${params.task_definition}`,
            name: params.container_name,
            hints: [isEssential],
          })
        : containers.filter(isEssential);
    const main = present(chosen?.name, "an essential container");
    const environment = params.env && Object.entries(params.env).map(([name, value]) => ({ name, value }));

    context.signal.throwIfAborted();
    const { tasks, failures = [] } = await ecs.runTask({
      cluster: params.cluster_name,
      taskDefinition: taskDefinition?.taskDefinitionArn,
      launchType: "FARGATE",
      // A repeated call finds the task that the first one started.
      clientToken: fitName(context.assignment.jobId, 64),
      startedBy: "slipway",
      networkConfiguration: {
        awsvpcConfiguration: {
          subnets: params.subnets,
          securityGroups: params.security_groups,
          assignPublicIp: params.assign_public_ip ? "ENABLED" : "DISABLED",
        },
      },
      overrides: overridden
        ? { containerOverrides: [{ name: main, command: params.command, environment }] }
        : undefined,
    });
    const taskArn = tasks?.[0]?.taskArn;
    if (!taskArn) return StepOutputs.failed(`ECS did not start the task: ${describeFailures(failures)}`);

    context.log(`Started task ${taskArn}`);
    const logs = logCursors(containers, shortName(taskArn));
    if (logs.length === 0) context.log("Its log cannot be shown: no container uses awslogs with a stream prefix");
    const essential = params.container_name ? [] : containers.filter(isEssential).map(({ name = "" }) => name);
    return StepOutputs.triggered({ taskArn, main, essential, logs, missesLeft: TOLERATED_MISSES, status: "" });
  },

  async poll(params, context, running: Running) {
    const ecs = await connectEcs(context);
    const { tasks, failures = [] } = await ecs.describeTasks({
      cluster: params.cluster_name,
      tasks: [running.taskArn],
    });
    const task = tasks?.[0];
    if (!task) {
      if (running.missesLeft === 0) return StepOutputs.failed(`ECS has lost the task: ${describeFailures(failures)}`);
      return StepOutputs.pollAgain({ ...running, missesLeft: running.missesLeft - 1 }, POLL_MS);
    }
    const logs = await copyLogs(context, running.logs);
    const status = task.lastStatus ?? "";
    if (status !== running.status) context.log(`The task is ${status}`);
    // The last lines reach CloudWatch a moment after the task stops, so a task with a log gets one more poll.
    if (status === "STOPPED" && (running.status === "STOPPED" || logs.length === 0))
      return verdict(task, running, context);
    return StepOutputs.pollAgain({ ...running, logs, status }, POLL_MS);
  },

  async abort(params, context, { taskArn, logs }: Running) {
    const ecs = await connectEcs(context);
    await ecs.stopTask({
      cluster: params.cluster_name,
      task: taskArn,
      reason: "Its Slipway job was cancelled or timed out",
    });
    await copyLogs(context, logs);
    context.log(`Stopped task ${shortName(taskArn)}`);
  },
});
