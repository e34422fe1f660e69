import { describe, expect, it } from "vitest";
import { refusal, scriptedAws } from "./support/scripted-aws.js";
import { runStep, startStep } from "./support/step-run.js";

const TYPE = "DEVRAMPS:ECS:DEPLOY";
const IMAGE = "registry.example:5000/shop:new";
const params = { cluster_name: "main", service_name: "shop", image_url: IMAGE };
const arn = (revision: number) => `arn:aws:ecs:eu-west-1:200000000002:task-definition/shop:${revision}`;

const old = { id: "ecs-svc/old", status: "PRIMARY", taskDefinition: arn(1), rolloutState: "COMPLETED" };
const ours = {
  id: "ecs-svc/new",
  status: "PRIMARY",
  taskDefinition: arn(2),
  rolloutState: "IN_PROGRESS",
  desiredCount: 2,
  runningCount: 0,
};
const complete = { ...ours, rolloutState: "COMPLETED", runningCount: 2 };
const service = (deployments: object[], rest = {}) => ({
  services: [{ serviceArn: "arn:service", status: "ACTIVE", taskDefinition: arn(1), deployments, ...rest }],
});
const rolling = service([ours, { ...old, status: "ACTIVE" }]);
const definition = (containerDefinitions: object[], tags: object[] = []) => ({
  tags,
  taskDefinition: {
    ...{ taskDefinitionArn: arn(1), revision: 1, status: "ACTIVE", compatibilities: ["FARGATE"], registeredAt: 1 },
    ...{ family: "shop", cpu: "256", runtimePlatform: { cpuArchitecture: "ARM64" }, containerDefinitions },
  },
});
const stoppedTasks = {
  "ecs:ListTasks": { taskArns: ["a", "b"] },
  "ecs:DescribeTasks": {
    tasks: [
      { taskArn: "task/aaa", startedBy: old.id, stoppedReason: "Scaling activity" },
      {
        taskArn: "task/bbb",
        startedBy: ours.id,
        stoppedReason: "Essential container in task exited",
        containers: [{ name: "app", exitCode: 137, reason: "OutOfMemoryError" }],
      },
    ],
  },
};

function ecs(polls: object[], rest = {}) {
  return scriptedAws(TYPE, {
    "ecs:DescribeServices": [service([old]), ...polls],
    "ecs:DescribeTaskDefinition": definition([{ name: "app", image: "placeholder" }]),
    "ecs:RegisterTaskDefinition": { taskDefinition: { taskDefinitionArn: arn(2) } },
    "ecs:UpdateService": { service: rolling.services[0] },
    ...stoppedTasks,
    ...rest,
  });
}

describe("the new task definition", () => {
  it("keeps every registrable field and the user's tags", async () => {
    const tags = [
      { key: "team", value: "a" },
      { key: "aws:cloudformation:stack-id", value: "b" },
    ];
    const aws = await ecs([service([complete])], {
      "ecs:DescribeTaskDefinition": definition([{ name: "app", image: "x" }], tags),
    });
    const run = await runStep(TYPE, params);
    expect(run.outputs).toEqual({ task_definition_arn: arn(2), service_arn: "arn:service", deployment_id: ours.id });
    expect(aws.inputs("ecs:RegisterTaskDefinition")).toEqual([
      {
        family: "shop",
        cpu: "256",
        runtimePlatform: { cpuArchitecture: "ARM64" },
        containerDefinitions: [{ name: "app", image: IMAGE }],
        tags: [tags[0]],
      },
    ]);
  });

  const sidecar = { name: "proxy", image: "envoy:1" };
  it.each([
    ["container_name", [{ name: "app", image: "x" }, sidecar], { container_name: "app" }, {}, [IMAGE, "envoy:1"]],
    [
      "the repository",
      [
        { name: "app", image: "registry.example:5000/shop:old" },
        sidecar,
        { name: "job", image: "registry.example:5000/shop@sha256:1" },
      ],
      {},
      {},
      [IMAGE, "envoy:1", IMAGE],
    ],
    [
      "the load balancer",
      [sidecar, { name: "app", image: "x" }],
      {},
      { loadBalancers: [{ containerName: "app" }] },
      ["envoy:1", IMAGE],
    ],
    [
      "being essential",
      [
        { ...sidecar, essential: false },
        { name: "app", image: "x" },
      ],
      {},
      {},
      ["envoy:1", IMAGE],
    ],
  ])("leaves sidecars their images, choosing by %s", async (_how, containers, given, facts, images) => {
    const aws = await ecs([], {
      "ecs:DescribeServices": service([old], facts),
      "ecs:DescribeTaskDefinition": definition(containers),
    });
    await startStep(TYPE, { ...params, ...given });
    const [registered] = aws.inputs("ecs:RegisterTaskDefinition");
    expect(registered.containerDefinitions.map((container: any) => container.image)).toEqual(images);
    expect(registered).not.toHaveProperty("tags");
  });

  it("lists the containers rather than guess", async () => {
    const aws = await ecs([], { "ecs:DescribeTaskDefinition": definition([{ name: "app", image: "x" }, sidecar]) });
    expect((await runStep(TYPE, params)).error).toContain("Set container_name to one of: app, proxy");
    expect((await runStep(TYPE, { ...params, container_name: "web" })).error).toContain('no container "web"');
    expect(aws.actions()).not.toContain("UpdateService");
  });

  it.each([
    ["the service runs it already", params],
    ["there is no image", { cluster_name: "main", service_name: "shop" }],
  ])("is not registered where %s, and the tasks are still replaced", async (_when, given) => {
    const aws = await ecs([], { "ecs:DescribeTaskDefinition": definition([{ name: "app", image: IMAGE }]) });
    await startStep(TYPE, given);
    expect(aws.actions()).not.toContain("RegisterTaskDefinition");
    expect(aws.inputs("ecs:UpdateService")).toMatchObject([{ taskDefinition: arn(1), forceNewDeployment: true }]);
  });
});

describe("the rollout", () => {
  it("is not judged by a stale read, and logs each new event once", async () => {
    const events = [
      { createdAt: 20, message: "has started 2 tasks" },
      { createdAt: 10, message: "last week's news" },
    ];
    const aws = await ecs([], {
      "ecs:DescribeServices": [
        service([old], { events: [events[1]] }),
        service([old]),
        service([ours, old], { events }),
        service([complete], { events }),
      ],
    });
    const run = await runStep(TYPE, params);
    expect(run.outputs.deployment_id).toBe(ours.id);
    expect(aws.inputs("ecs:DescribeServices")).toHaveLength(4);
    expect(run.log.match(/has started 2 tasks|last week/g)).toEqual(["has started 2 tasks"]);
  });

  it("fails when the circuit breaker trips, with its own tasks' reasons", async () => {
    const failed = {
      ...ours,
      status: "ACTIVE",
      rolloutState: "FAILED",
      rolloutStateReason: "circuit breaker: tasks failed to start.",
    };
    await ecs([rolling, service([{ ...old, rolloutState: "IN_PROGRESS" }, failed])]);
    const { error } = await runStep(TYPE, params);
    expect(error).toContain("ecs-svc/new of shop failed: circuit breaker: tasks failed to start.");
    expect(error).toContain(
      "Task bbb stopped: Essential container in task exited; app exited with code 137 (OutOfMemoryError)",
    );
    expect(error).not.toContain("Scaling activity");
  });

  it.each([
    ["between two polls", [rolling, service([old])]],
    ["before the first poll", [service([old])]],
  ])("fails when the service became stable by rolling back %s", async (_when, polls) => {
    await ecs(polls);
    const { error } = await runStep(TYPE, params);
    expect(error).toContain("was rolled back or replaced: the service now runs shop:1");
    expect(error).toContain("OutOfMemoryError");
  });

  it("finds its own stopped tasks behind pages of earlier ones", async () => {
    const [earlier, own] = stoppedTasks["ecs:DescribeTasks"].tasks;
    const aws = await ecs([rolling, service([old])], {
      "ecs:ListTasks": [
        { taskArns: ["a"], nextToken: "2" },
        { taskArns: [], nextToken: "3" },
        { taskArns: ["b"], nextToken: "4" },
      ],
      "ecs:DescribeTasks": [{ tasks: [earlier] }, { tasks: [own] }],
    });
    expect((await runStep(TYPE, params)).error).toContain("OutOfMemoryError");
    expect(aws.inputs("ecs:ListTasks").map(({ nextToken }) => nextToken)).toEqual([undefined, "2", "3"]);
  });

  it.each([
    [3, false],
    [60, true],
  ])("warns where the service's own bake of %i minutes outlasts the step: %s", async (bakeTimeInMinutes, warns) => {
    await ecs([], { "ecs:DescribeServices": service([old], { deploymentConfiguration: { bakeTimeInMinutes } }) });
    expect((await startStep(TYPE, params)).log.includes("Set timeout_minutes")).toBe(warns);
  });

  it("still reports the failure where the stopped tasks cannot be read", async () => {
    await ecs([rolling, service([old])], { "ecs:ListTasks": refusal("AccessDeniedException", "not allowed") });
    expect((await runStep(TYPE, params)).error).toMatch(/rolled back[\s\S]*could not be read/);
  });

  it("counts tasks where ECS gives no rollout state", async () => {
    const classic = { ...complete, rolloutState: undefined };
    const aws = await ecs([service([classic, { ...old, status: "ACTIVE" }]), service([classic])]);
    const run = await runStep(TYPE, params);
    expect([run.result.status, aws.inputs("ecs:DescribeServices").length]).toEqual(["succeeded", 3]);
  });

  it("says why tasks stopped after a cancel or timeout", async () => {
    await ecs([rolling]);
    const run = await (await startStep(TYPE, params)).call("abort");
    expect(run.log).toContain("ECS carries on with deployment ecs-svc/new");
    expect(run.log).toContain("OutOfMemoryError");
  });
});

describe("before anything changes", () => {
  it.each([
    [{ services: [], failures: [{ reason: "MISSING" }] }, "has no active service shop (MISSING)"],
    [service([old], { deploymentController: { type: "CODE_DEPLOY" } }), "is deployed by CODE_DEPLOY"],
    [
      refusal("AccessDeniedException", "not authorized"),
      "ECS DescribeServices failed in eu-west-1: AccessDeniedException: not authorized (request request-1)\nRun `slipway bootstrap`",
    ],
  ])("says what is wrong with the service (%#)", async (reply, message) => {
    const aws = await ecs([], { "ecs:DescribeServices": reply });
    expect((await runStep(TYPE, params)).error).toContain(message);
    expect(aws.actions()).toEqual(["DescribeServices"]);
  });

  it("does not send someone with their own credentials to a command that needs an installation", async () => {
    await ecs([], { "ecs:DescribeServices": refusal("AccessDeniedException", "not authorized") });
    const { error } = await runStep(TYPE, params, { assignment: { ownCredentials: true } });
    expect(error).toMatch(/\nThis run uses your own AWS credentials, which need that right\.$/);
  });
});
