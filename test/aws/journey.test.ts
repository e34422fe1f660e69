import { readdirSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { DescribeTaskDefinitionCommand, ECSClient } from "@aws-sdk/client-ecs";
import { GetSecretValueCommand, SecretsManagerClient } from "@aws-sdk/client-secrets-manager";
import { AssumeRoleCommand, STSClient } from "@aws-sdk/client-sts";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { routes } from "../../lib/api/routes/index.js";
import type { RunView } from "../../lib/control/model/views.js";
import { signedDelivery } from "../support/github-stand-in.js";
import { repositoryPath } from "./support/assembly.js";
import { ACCOUNT, REGION } from "./support/emulator.js";
import { eventually } from "./support/eventually.js";
import { ADMIN, type Installation, startInstallation } from "./support/installation.js";
import { deployedRoles } from "./support/policies.js";
import { startRecording } from "./support/recording.js";
import { SHOP, SHOP_SECRETS } from "./support/shop.js";
import { handleIsStored, historyEvents, storedBlobs, storedItems, storedMachines } from "./support/stored.js";

const UPGRADE = { "node:24-bookworm": "node:24-trixie", 'retentionDays\\":90': 'retentionDays\\":91' };

const arn = (service: string, resource: string) => `arn:aws:${service}:${REGION}:${ACCOUNT}:${resource}`;
const manual = ({ approvals }: RunView) => approvals.find(({ kind }) => kind === "manual");

let slipway: Installation;
let sha: string;
let waiting: RunView;
let run: RunView;

beforeAll(async () => {
  slipway = await startInstallation();
  const { containers, github } = slipway;
  const repository = github.addRepository("acme/shop");
  sha = repository.commit(SHOP);
  await slipway.bootstrap("acme/shop", repository.folder);
  for (const [stage, value] of Object.entries(SHOP_SECRETS)) {
    const set = (value: string, pipeline?: string) =>
      slipway.client.call(routes.setSecret, {
        stage,
        name: "TOKEN",
        value,
        ...(pipeline && { project: "acme/shop", pipeline }),
      });
    if (stage === "production") await set(value);
    else await Promise.all([set(value, "shop"), set("another pipeline's", "billing"), set("shared")]);
  }

  containers.hold = true;
  for (const _ of ["delivery", "another delivery"]) await slipway.push("acme/shop", sha);
  (await eventually("the build", () => containers.started[0])).start();
  const stagingTask = await eventually("staging's task", () => containers.started[1]);
  containers.hold = false;
  await handleIsStored(slipway, stagingTask);
  const saveRecording = process.env.SLIPWAY_RECORD ? await startRecording(slipway) : undefined;

  stagingTask.start();
  await slipway.runOf(sha, ({ jobs }) => jobs.find(({ key }) => key === "deploy")?.status === "running");
  await slipway.deploy(UPGRADE);
  writeFileSync(join(slipway.folder, "upgraded"), "");

  waiting = await slipway.runOf(sha, (view) => view.status === "waiting" && manual(view));
  await slipway.client.call(routes.approve, { approval: manual(waiting)!.id });
  run = await slipway.runOf(sha);
  await eventually("the executions to end", async () =>
    (await storedMachines(slipway)).every(({ executions }) => executions.every(({ status }) => status !== "RUNNING")),
  );
  await saveRecording?.(run);
});
afterAll(() => slipway?.stop());

describe("a push, through an approval, to production", () => {
  it("waits for a person before production, and then succeeds", () => {
    const deploys = waiting.jobs.filter(({ key }) => key === "deploy");
    expect(deploys.map(({ status }) => status)).toEqual(["succeeded", "queued"]);
    expect(run).toMatchObject({ status: "succeeded", revision: 1 });
    expect(manual(run)?.decision?.actor.name).toBe(ADMIN);
  });

  it("makes one run of a push that arrives twice", async () => {
    expect((await slipway.client.call(routes.listRuns, { project: "acme/shop", name: "shop" })).runs).toHaveLength(1);
  });

  it("gives each stage's job the commit and that stage's secret", () => {
    expect(run.jobs.filter(({ key }) => key === "deploy").map(({ outputs }) => outputs)).toEqual(
      Object.values(SHOP_SECRETS).map((secret) => ({ page: "hello", length: `${secret.length}`, derived: "***" })),
    );
  });

  it("builds on CodeBuild, mirrors in Lambda and scripts on Fargate, each from a ticket alone", () => {
    const { started } = slipway.containers;
    expect(started.map(({ service }) => service)).toEqual(["codebuild", "fargate", "fargate"]);
    for (const { env, service } of started) {
      const limit = service === "codebuild" ? ["SLIPWAY_BUILD_MINUTES"] : [];
      expect(Object.keys(env).sort()).toEqual([...limit, "SLIPWAY_PINNED_TOOLS", "SLIPWAY_TICKET", "SLIPWAY_URL"]);
    }
    expect(slipway.calls.filter(({ path }) => path.endsWith("/slipway-step/invocations"))).toHaveLength(2);
    const uploaders = slipway.calls.filter(({ action, who }) => action === "s3:PUT" && who.startsWith("Slipway."));
    expect(uploaders.map(({ who }) => who)).toEqual(["Slipway.shop.staging", "Slipway.shop.production"]);
  });

  it("runs the functions and the runners on Node 24", () => {
    const major = (version?: string) => version?.split(".")[0];
    // A runner uses the addresses that the broker has signed, with no SDK.
    const calls = slipway.calls.filter(({ who, nodeVersion }) => who.startsWith("slipway-") && nodeVersion);
    const callers = new Set(calls.map(({ who, nodeVersion }) => `${who} on ${major(nodeVersion)}`));
    const functions = ["admin", "api", "broker", "notifier", "orchestrator", "synthesis", "webhook"];
    expect([...callers].sort()).toEqual(functions.map((name) => `slipway-${name} on 24`));
    expect(slipway.containers.started.map((container) => major(container.nodeVersion()))).toEqual(["24", "24", "24"]);
  });

  it("goes on through an update of the stack that replaces its functions and task definitions", async () => {
    expect((await slipway.invoke("admin", { op: "describe", input: {} })).result.retentionDays).toBe(91);
    const describe = new DescribeTaskDefinitionCommand({ taskDefinition: "slipway-runner-amd64" });
    const { taskDefinition } = await new ECSClient(slipway.emulator.config).send(describe);
    expect(taskDefinition?.containerDefinitions?.[0]?.image).toContain("node:24-trixie");
    expect(run.jobs.filter(({ status }) => !["succeeded", "skipped"].includes(status))).toEqual([]);
  });

  it("needs no reconciler when nothing is lost", () => {
    expect(slipway.calls.filter(({ who }) => who === "slipway-reconciler")).toEqual([]);
  });

  it("leaves no secret in a log, a record, a blob or an execution's history", async () => {
    const job = run.jobs.findLast(({ key }) => key === "deploy")!.id;
    const log = (await slipway.get(`/api/runs/${run.id}/jobs/${job}/log`)).text;
    expect(log).toContain("token ***");
    const text = JSON.stringify([
      await slipway.functionLog(),
      slipway.containers.started.map(({ output }) => output),
      await storedItems(slipway),
      Object.values(await storedBlobs(slipway)).map(String),
      await historyEvents(slipway),
    ]);
    for (const expected of ["ExecutionSucceeded", "token ***"]) expect(text).toContain(expected);
    for (const secret of Object.values(SHOP_SECRETS)) {
      expect(text).not.toContain(secret);
      expect(text).not.toContain(btoa(secret));
    }
  });

  it("reports the pipeline to GitHub as a check", async () => {
    const { checkRuns } = slipway.github;
    const check = await eventually("the check", () => checkRuns.find(({ status }) => status === "completed"));
    expect(check).toMatchObject({ head_sha: sha, conclusion: "success" });
  });
});

describe("the webhook function", () => {
  it("is under 1 MB", () => {
    const folder = repositoryPath("dist/lambdas/webhook");
    const bytes = readdirSync(folder).reduce((sum, file) => sum + statSync(join(folder, file)).size, 0);
    expect(bytes).toBeLessThan(1_000_000);
  });

  it("answers having only read its secret and queued the push", () => {
    const actions = slipway.calls.filter(({ who }) => who === "slipway-webhook").map(({ action }) => action);
    expect(new Set(actions)).toEqual(new Set(["secretsmanager:GetSecretValue", "sqs:SendMessage"]));
  });

  it("queues nothing for a bad signature, another owner's repository or another branch, and takes a form", async () => {
    const queued = () => slipway.calls.filter(({ action, who }) => who.endsWith("webhook") && /sqs/.test(action));
    const post = async (request: RequestInit) =>
      (await fetch(`${slipway.url}/webhooks/github`, { method: "POST", ...request })).status;
    const { github } = slipway;
    const before = queued().length;
    const delivery = github.delivery("acme/shop", sha);
    expect(await post({ ...delivery, body: `${delivery.body} ` })).toBe(401);
    expect(await post(github.delivery("other/shop", github.addRepository("other/shop").commit()))).toBe(200);
    expect(await post(github.delivery("acme/shop", sha, { branch: "spike" }))).toBe(200);
    expect(queued()).toHaveLength(before);

    const form = new URLSearchParams({ payload: delivery.body }).toString();
    const type = { "content-type": "application/x-www-form-urlencoded" };
    expect(await post(signedDelivery(github.webhookSecret, form, type))).toBe(202);
  });
});

describe("the synthesized policies", () => {
  const CONTROL_PLANE = [
    "admin",
    "api",
    "broker",
    "notifier",
    "orchestrator",
    "reconciler",
    "slack",
    "sweeper",
    "synthesis",
  ];
  let whoMay: (action: string, resource: string) => Promise<string[]>;
  beforeAll(async () => {
    ({ whoMay } = await deployedRoles(slipway.emulator));
  });
  const sessionOf = (role: RegExp) =>
    slipway.calls.find(({ credentials, input }) => credentials && role.test(input.RoleArn))!;
  const as = (role: RegExp) => ({ ...slipway.emulator.config, credentials: sessionOf(role).credentials });

  it("allow every call that the functions and runners made, and no function logged an error", async () => {
    expect(slipway.denied()).toEqual([]);
    const callers = new Set(slipway.calls.map(({ who }) => who));
    for (const kind of ["webhook", "synthesis", "orchestrator", "broker", "api", "notifier", "admin"]) {
      expect(callers).toContain(`slipway-${kind}`);
    }
    expect(await slipway.functionLog()).not.toMatch(/Error/);
  });

  // The emulator enforces neither iam:PassRole nor a state machine's role, and misreads these resources.
  it("let the control plane pass the roles, and start the runners, that it named", async () => {
    const inputs = (name: string) => slipway.calls.filter(({ action }) => action === name).map(({ input }) => input);
    const describe = new DescribeTaskDefinitionCommand({ taskDefinition: inputs("ecs:RunTask")[0].taskDefinition });
    const task = (await new ECSClient(slipway.emulator.config).send(describe)).taskDefinition!;
    const project = arn("codebuild", `project/${inputs("codebuild:StartBuild")[0].projectName}`);
    const needs = [
      ...[inputs("states:CreateStateMachine")[0].roleArn, task.taskRoleArn, task.executionRoleArn].map((role) => [
        "iam:PassRole",
        role,
      ]),
      ["ecs:RunTask", task.taskDefinitionArn],
      ...["DescribeTasks", "StopTask"].map((action) => [`ecs:${action}`, slipway.containers.started[1]!.id]),
      ...["StartBuild", "StopBuild"].map((action) => [`codebuild:${action}`, project]),
    ];
    for (const [action, resource] of needs) expect(await whoMay(action, resource), action).toEqual(CONTROL_PLANE);
  });

  it("let the machines do what their definitions say", async () => {
    const machines = await storedMachines(slipway);
    const needs = new Set<string>();
    for (const { definition } of machines) {
      JSON.parse(definition, (_, state) => {
        if (state?.Type !== "Task") return state;
        const { FunctionName, StateMachineArn } = state.Parameters;
        if (state.Resource.includes("lambda:invoke")) return needs.add(`lambda:InvokeFunction ${FunctionName}`);
        expect(state.Resource).toMatch(/states:startExecution\.sync:2$/);
        needs.add(`states:StartExecution ${StateMachineArn}`);
        for (const action of ["DescribeExecution", "StopExecution"]) {
          needs.add(`states:${action} ${StateMachineArn.replace(":stateMachine:", ":execution:")}:any`);
        }
        for (const action of ["DescribeRule", "PutRule", "PutTargets"]) {
          needs.add(`events:${action} ${arn("events", "rule/StepFunctionsGetEventsForStepFunctionsExecutionRule")}`);
        }
        return state;
      });
    }
    expect(needs.size).toBeGreaterThan(6);
    for (const need of needs) {
      const [action, resource] = need.split(" ");
      expect(await whoMay(action!, resource!), need).toContain("Machine");
    }
  });

  it("let no function, machine or runner read a user's secret, and only the broker become a role that can", async () => {
    const secret = arn("secretsmanager", "secret:slipway/secrets/stage/production/TOKEN-AbCdEf");
    expect(await whoMay("secretsmanager:GetSecretValue", secret)).toEqual(["SecretReader"]);
    expect(await whoMay("secretsmanager:PutSecretValue", secret)).toEqual(["api"]);
    for (const role of [slipway.facts.secretReaderRoleArn, sessionOf(/production$/).input.RoleArn]) {
      expect(await whoMay("sts:AssumeRole", role)).toEqual(["broker"]);
    }
    expect(await whoMay("kms:Decrypt", arn("kms", `key/${slipway.facts.sealKey}`))).toEqual(["broker"]);
  });

  it("keep the webhook and the runners from the records, the blobs and Terraform's state", async () => {
    const { table, bucket, stateBucket } = slipway.facts;
    expect(await whoMay("dynamodb:GetItem", arn("dynamodb", `table/${table}`))).toEqual(CONTROL_PLANE);
    expect(await whoMay("s3:GetObject", `arn:aws:s3:::${bucket}/any`)).toEqual(CONTROL_PLANE);
    expect(await whoMay("s3:GetObject", `arn:aws:s3:::${stateBucket}/any`)).toEqual([]);
    expect(await whoMay("lambda:InvokeFunction", arn("lambda", "function:slipway-orchestrator"))).toEqual(["Machine"]);
    expect(await whoMay("lambda:InvokeFunction", arn("lambda", "function:slipway-admin"))).toEqual([]);
  });

  it("deny a job another pipeline's secret, and the shared one that its own replaces", async () => {
    const reader = new SecretsManagerClient(as(/SecretReader/));
    const others = slipway.calls.flatMap(({ action, input }) =>
      action === "secretsmanager:CreateSecret" && /(billing|secrets)\/stage\/staging\/TOKEN$/.test(input.Name)
        ? input.Name
        : [],
    );
    expect(others).toHaveLength(2);
    for (const SecretId of others)
      await expect(reader.send(new GetSecretValueCommand({ SecretId }))).rejects.toThrow(/not authorized/);
  });

  it("give a staging job its own secret, and not production's", async () => {
    const [staging, production] = slipway.calls
      .filter(({ action, input }) => action === "secretsmanager:GetSecretValue" && input.SecretId.endsWith("/TOKEN"))
      .map(({ input }) => new GetSecretValueCommand(input));
    const reader = new SecretsManagerClient(as(/SecretReader/));
    expect((await reader.send(staging!)).SecretString).toBe(SHOP_SECRETS.staging);
    await expect(reader.send(production!)).rejects.toThrow(/not authorized/);
    await expect(new SecretsManagerClient(as(/staging$/)).send(production!)).rejects.toThrow(/not authorized/);
  });

  it("keep a staging job from production's role, even with production's tags and external id", async () => {
    const { input } = sessionOf(/production$/);
    const Tags = [1, 2, 3].map((n) => ({ Key: input[`Tags.member.${n}.Key`], Value: input[`Tags.member.${n}.Value`] }));
    const request = { RoleArn: input.RoleArn, RoleSessionName: "test", ExternalId: input.ExternalId, Tags };
    for (const role of [/staging$/, /SecretReader/]) {
      await expect(new STSClient(as(role)).send(new AssumeRoleCommand(request))).rejects.toThrow(/not authorized/);
    }
  });

  it("give nothing for a ticket once its job has ended", async () => {
    const asked = slipway.requests.filter(({ path }) =>
      /^\/runner\/(claim|secrets|credentials|checkout|blob)$/.test(path),
    );
    expect(new Set(asked.map(({ path }) => path)).size).toBe(5);
    for (const { path, headers, body } of asked) {
      const pass: any = Object.fromEntries(Object.entries(headers).filter(([name]) => name.startsWith("x-slipway")));
      const response = await fetch(slipway.url + path, { method: "POST", headers: pass, body: body.toString() });
      expect(response.status, path).toBe(403);
    }
  });
});
