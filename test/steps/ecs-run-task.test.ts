import { expect, it } from "vitest";
import { refusal, scriptedAws } from "./support/scripted-aws.js";
import { runStep, startStep } from "./support/step-run.js";

const TYPE = "DEVRAMPS:ECS:RUN_TASK";
const TASK = "arn:aws:ecs:eu-west-1:200000000002:task/main/abc";
const params = { cluster_name: "main", task_definition: "migrate", subnets: "subnet-1" };
const logConfiguration = {
  logDriver: "awslogs",
  options: { "awslogs-region": "eu-west-1", "awslogs-group": "/jobs", "awslogs-stream-prefix": "run" },
};
const running = { tasks: [{ taskArn: TASK, lastStatus: "RUNNING" }] };
const stopped = (app: object, stoppedReason = "Essential container in task exited") => ({
  tasks: [
    {
      taskArn: TASK,
      lastStatus: "STOPPED",
      stoppedReason,
      containers: [
        { name: "agent", exitCode: 143 },
        { name: "app", ...app },
      ],
    },
  ],
});
const page = (nextForwardToken: string, ...lines: string[]) => ({
  nextForwardToken,
  events: lines.map((message) => ({ message })),
});

function ecs(polls: object[], rest = {}) {
  const containerDefinitions = [
    { name: "agent", essential: false },
    { name: "app", essential: true, logConfiguration },
  ];
  return scriptedAws(TYPE, {
    "ecs:DescribeTaskDefinition": { taskDefinition: { taskDefinitionArn: "migrate:4", containerDefinitions } },
    "ecs:RunTask": { tasks: [{ taskArn: TASK }] },
    "ecs:DescribeTasks": polls,
    "ecs:StopTask": {},
    "logs:GetLogEvents": page("end"),
    ...rest,
  });
}

it("runs the task with its overrides, once for the job, and ignores a sidecar's exit code", async () => {
  const aws = await ecs([{ failures: [{ reason: "MISSING" }] }, running, stopped({ exitCode: 0 })]);
  const run = await runStep(TYPE, { ...params, command: ["migrate", 2], env: { STEP: 1 }, assign_public_ip: "true" });
  expect(run.outputs).toEqual({ task_arn: TASK, exit_code: 0 });
  expect(aws.inputs("ecs:RunTask")).toMatchObject([
    {
      taskDefinition: "migrate:4",
      clientToken: "job-1",
      networkConfiguration: { awsvpcConfiguration: { subnets: ["subnet-1"], assignPublicIp: "ENABLED" } },
      overrides: {
        containerOverrides: [{ name: "app", command: ["migrate", "2"], environment: [{ name: "STEP", value: "1" }] }],
      },
    },
  ]);
});

it("judges the named container alone, though an essential sidecar was killed, and guesses at none", async () => {
  const containerDefinitions = [{ name: "agent" }, { name: "app" }];
  const task = (app: number, agent: number) => ({
    tasks: [
      {
        lastStatus: "STOPPED",
        containers: Object.entries({ app, agent }).map(([name, exitCode]) => ({ name, exitCode })),
      },
    ],
  });
  await ecs([task(0, 137), task(137, 0)], {
    "ecs:DescribeTaskDefinition": { taskDefinition: { containerDefinitions } },
  });
  const named = { ...params, container_name: "app" };
  const run = await runStep(TYPE, named);
  expect(run.outputs.exit_code).toBe(0);
  expect(run.log).toContain("agent exited with code 137");
  expect((await runStep(TYPE, named)).error).toContain("app exited with code 137");
  expect((await runStep(TYPE, params)).error).toContain("To judge only one, set container_name");
});

it("fails with the exit code, and shows the whole log: past empty pages, and what arrives late", async () => {
  const aws = await ecs([running, running, stopped({ exitCode: 3 })], {
    "logs:GetLogEvents": [
      refusal("ResourceNotFoundException", "no stream yet"),
      ...[page("1", "first"), page("2"), page("3", "second"), page("3")],
      page("3"),
      ...[page("4", "last words"), page("4")],
    ],
  });
  const run = await runStep(TYPE, params);
  expect(run.error).toContain("app exited with code 3");
  expect(run.log.match(/^(first|second|last words)$/gm)).toEqual(["first", "second", "last words"]);
  expect(aws.inputs("logs:GetLogEvents").at(-1)).toMatchObject({ logStreamName: "run/app/abc", nextToken: "4" });
});

it("reports the failures in a reply of 200", async () => {
  await ecs([], { "ecs:RunTask": { tasks: [], failures: [{ reason: "RESOURCE:ENI", detail: "no addresses left" }] } });
  expect((await runStep(TYPE, params)).error).toBe("ECS did not start the task: RESOURCE:ENI: no addresses left");
});

it("fails for a container that never ran", async () => {
  await ecs([stopped({ reason: "CannotPullContainerError" }, "Task failed to start")]);
  expect((await runStep(TYPE, params)).error).toContain("app did not run (CannotPullContainerError)");
});

it("gives up on a task that stays missing", async () => {
  await ecs([{ failures: [{ reason: "MISSING" }] }]);
  expect((await runStep(TYPE, params)).error).toBe("ECS has lost the task: MISSING");
});

it("does not fail a good task for a log that it may not read", async () => {
  await ecs([stopped({ exitCode: 0 })], { "logs:GetLogEvents": refusal("AccessDeniedException", "no") });
  const run = await runStep(TYPE, params);
  expect(run.outputs.exit_code).toBe(0);
  expect(run.log).toContain("The log of app (/jobs, run/app/abc) cannot be shown");
});

it("stops the task on a cancel", async () => {
  const aws = await ecs([running]);
  await (await startStep(TYPE, params)).call("abort");
  expect(aws.inputs("ecs:StopTask")).toMatchObject([{ cluster: "main", task: TASK }]);
});
