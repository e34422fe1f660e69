import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { CloudFormationClient } from "@aws-sdk/client-cloudformation";
import {
  CognitoIdentityProviderClient,
  ListUserPoolsCommand,
  ListUsersCommand,
} from "@aws-sdk/client-cognito-identity-provider";
import { GetRoleCommand, IAMClient } from "@aws-sdk/client-iam";
import { CreateBucketCommand, HeadObjectCommand, PutObjectCommand, S3Client } from "@aws-sdk/client-s3";
import { SendMessageCommand } from "@aws-sdk/client-sqs";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { deployStack } from "../../lib/aws/bootstrap/deploy.js";
import { bundleBucket } from "../../lib/aws/bootstrap/resources.js";
import type { TargetStack } from "../../lib/aws/bootstrap/stacks.js";
import { queueClient } from "../../lib/aws/queue.js";
import { writeFiles } from "../support/git-repository.js";
import { bootstrapAmongOthers } from "./bootstrap-among-others.js";
import { repositoryPath } from "./support/assembly.js";
import { ACCOUNT, REGION } from "./support/emulator.js";
import { eventually } from "./support/eventually.js";
import { ADMIN, type Installation, startInstallation } from "./support/installation.js";
import { startOrganization } from "./support/organization.js";
import { roleMay } from "./support/policies.js";
import { jsonReply } from "./support/proxy.js";
import { newAccountQuotas } from "./support/quotas.js";
import { PRODUCTION, STAGING } from "./support/target-accounts.js";
import { wideRepository } from "./support/wide-repository.js";

// docs/guides/install.md from `cdk deploy` on, with the built command line. Each test builds on those before it.

let slipway: Installation;
let quotas: Record<string, number>;

beforeAll(async () => {
  slipway = await startInstallation({ untouched: true });
  quotas = newAccountQuotas(slipway.interceptors);
});
afterAll(() => slipway?.stop());

async function succeeds(args: string[], input?: string) {
  const { code, stdout, stderr, json } = await slipway.cli([...args, "--json"], {
    input,
    env: { SLIPWAY_SERVER: slipway.url },
  });
  expect(code, stdout + stderr).toBe(0);
  return json();
}

async function doctor(...args: string[]) {
  const { code, json } = await slipway.cli(["doctor", "--json", ...args]);
  const findings: any[] = json().findings;
  const amiss = findings.filter(({ status }) => status !== "ok");
  return {
    code,
    findings,
    amiss: Object.fromEntries(amiss.map(({ check, status, fix }) => [check, `${status}: ${fix}`])),
  };
}

test("a command that finds no installation says where it looked", async () => {
  const { code, stderr } = await slipway.cli(["doctor", "--name", "other"]);
  expect([code, stderr]).toEqual([2, expect.stringContaining(`no installation named other in ${REGION}`)]);
});

test("doctor names what a new installation lacks, each with its fix", async () => {
  const { code, amiss } = await doctor();
  expect(code).toBe(1);
  expect(amiss).toEqual({
    "Sign-in": expect.stringMatching(/^problem: .*slipway admin/),
    GitHub: expect.stringMatching(/^problem: .*slipway github setup/),
    Slack: expect.stringMatching(/^warning: .*slipway slack/),
    "CodeBuild quota": expect.stringMatching(/^problem: .*--quota-code L-9D07B6EF/),
    "CodeBuild quota: Linux/Medium": expect.stringMatching(/^warning: .*--quota-code L-2DC20C30/),
    "CodeBuild quota: Linux/Large": expect.stringMatching(/^warning: .*--quota-code L-4DDC4A99/),
    "CodeBuild quota: ARM/Small": expect.stringMatching(/^warning: .*--quota-code L-5ED1D25B/),
    "CodeBuild quota: ARM/Medium": expect.stringMatching(/^warning: .*--quota-code L-00000001/),
    "CodeBuild quota: ARM/Large": expect.stringMatching(/^warning: .*--quota-code L-596BEAB4/),
    "Fargate quota": expect.stringMatching(/^warning: .*--quota-code L-3032A538/),
  });
  for (const name of Object.keys(quotas)) quotas[name] = 60;
});

test("doctor warns when every branch counts", async () => {
  await slipway.deploy({ '\\"main\\",\\"release/**\\"': "" });
  expect((await doctor()).amiss.Branches).toMatch(/^warning: Set `branches`/);
});

test("admin invites a person, again if they missed it, and signs the command line in", async () => {
  for (const _ of ["first", "again"]) expect(await succeeds(["admin", ADMIN])).toMatchObject({ url: slipway.url });
  const invitations = slipway.calls.filter(({ action }) => action === "cognito-idp:AdminCreateUser");
  expect(invitations.map(({ input }) => input.MessageAction)).toEqual([undefined, undefined, "RESEND"]);
  const client = new CognitoIdentityProviderClient(slipway.emulator.config);
  const { UserPools } = await client.send(new ListUserPoolsCommand({ MaxResults: 1 }));
  const { Users } = await client.send(new ListUsersCommand({ UserPoolId: UserPools![0]!.Id }));
  expect(Users!.map(({ Attributes }) => Attributes!.find(({ Name }) => Name === "email")!.Value)).toEqual([ADMIN]);
  expect(await succeeds(["runs"])).toMatchObject({ runs: [] });
});

test("the dashboard's page and its script are served, and its data needs a sign-in", async () => {
  const page = await fetch(`${slipway.url}/runs/any`);
  expect(page.headers.get("content-security-policy")).toContain(slipway.facts.bucket);
  const path = /\/assets\/main-\w+\.js/.exec(await page.text())![0];
  const script = await fetch(slipway.url + path);
  expect([script.status, script.headers.has("content-encoding")]).toEqual([200, true]);
  expect(await script.text()).toBe(readFileSync(repositoryPath(`dist/dashboard${path}`), "utf8"));
  expect((await fetch(`${slipway.url}/api/runs`)).status).toBe(401);
});

test("one link creates the GitHub App, and an invalid pipeline then gets an annotation on its line", async () => {
  const { github } = slipway;
  const repository = github.addRepository("acme/typo");
  const form = await (await fetch((await succeeds(["github", "setup", "--org", "acme"])).url)).text();
  const attribute = (name: string) =>
    new RegExp(`${name}="([^"]+)"`).exec(form)![1]!.replaceAll("&quot;", '"').replaceAll("&amp;", "&");
  const created = await fetch(attribute("action"), {
    method: "POST",
    body: new URLSearchParams({ manifest: attribute("value") }),
  });
  const callback = new URL(created.url);
  const stored = await fetch(callback.origin + callback.pathname, { method: "POST", body: callback.searchParams });
  expect(await stored.text()).toContain("GitHub is connected");
  expect(github.manifests[0].hook_attributes.url).toBe(`${slipway.url}/webhooks/github`);

  const path = ".slipway/typo/pipeline.yaml";
  await slipway.push("acme/typo", repository.commit({ [path]: 'version: "1.0.0"\npipeline:\n  stages: 3\n' }));
  const check = await eventually("the check", () => github.checkRuns.find(({ conclusion }) => conclusion));
  expect(check.conclusion).toBe("failure");
  expect(check.annotations).toContainEqual(expect.objectContaining({ path, start_line: 3 }));
});

test("bootstrap reaches an organization's accounts from its management account, for one MFA code", async () => {
  const repository = slipway.github.addRepository("acme/wide");
  repository.write(wideRepository({ home: ACCOUNT }));
  repository.git("remote", "add", "origin", "git@github.example.com:acme/wide.git");
  const organization = await startOrganization(slipway);
  async function bootstrap(args: string[], input = organization.nextCode()) {
    const options = { cwd: repository.folder, env: organization.env, input };
    const { code, json } = await slipway.cli(["bootstrap", "--json", ...args], options);
    return [code, ...json().stacks.map((stack: any) => stack.error ?? `${stack.accountId} ${stack.result}`)];
  }
  const managed = ["--management-profile", "management"];

  await organization.join(STAGING);
  const unmanaged = expect.stringContaining("--management-profile PROFILE");
  expect(await bootstrap([])).toEqual([1, `${ACCOUNT} created`, unmanaged, unmanaged]);
  const wrongCode = expect.stringMatching(/profile management: .*invalid MFA/);
  expect(await bootstrap(managed, "999999")).toEqual([1, `${ACCOUNT} unchanged`, wrongCode, wrongCode]);
  const unreachable = expect.stringContaining(`--target-profile ${PRODUCTION}=PROFILE`);
  expect(await bootstrap(managed)).toEqual([1, `${ACCOUNT} unchanged`, `${STAGING} created`, unreachable]);

  await organization.join(PRODUCTION);
  const unchanged = [`${ACCOUNT} unchanged`, `${STAGING} unchanged`];
  const threeProfiles = [...managed, "--profile", "cicd", "--target-profile", `${PRODUCTION}=production`];
  expect(await bootstrap([...threeProfiles, "--dry-run"])).toEqual([0, ...unchanged, `${PRODUCTION} would be created`]);
  const role = new GetRoleCommand({ RoleName: "Slipway.wide.production" });
  const production = new IAMClient(slipway.inAccount(PRODUCTION));
  await expect(production.send(role)).rejects.toThrow(/cannot be found|not found/i);

  const policies = ".slipway/wide/aws_additional_iam_policies.yaml";
  repository.write({ [policies]: wideRepository({})[policies].replace("sns:Publish", "sns:Publish, sqs:SendMessage") });
  expect(await bootstrap(managed)).toEqual([0, `${ACCOUNT} updated`, `${STAGING} updated`, `${PRODUCTION} created`]);
  expect((await production.send(role)).Role?.Arn).toContain(PRODUCTION);
});

bootstrapAmongOthers(() => slipway);

test("bootstrap takes back a bucket that an artifact left behind, and names one that another account has", async () => {
  const region = "eu-west-2";
  const stackWith = (...buckets: string[]) => {
    const Resources = Object.assign({}, ...buckets.map((name) => bundleBucket(slipway.facts, name)));
    return { name: "returning", accountId: STAGING, region, template: { Resources } } as TargetStack;
  };
  const deploy = (client: CloudFormationClient, ...buckets: string[]) =>
    deployStack(client, stackWith(...buckets), undefined as never);
  const client = new CloudFormationClient(slipway.inAccount(STAGING, region));
  await new S3Client(slipway.inAccount(PRODUCTION)).send(new CreateBucketCommand({ Bucket: "taken" }));
  await expect(deploy(client, "first", "taken")).rejects.toThrow(/Buckettaken\w+: .*taken/);

  // The emulator's check of bucket names does not allow for imports.
  const unchecked = (next: any) => (args: any) => next({ ...args, input: { ...args.input, DisableValidation: true } });
  client.middlewareStack.add(unchecked, { step: "initialize" });
  expect(await deploy(client, "first", "second")).toBe("create");
  const s3 = new S3Client({ ...slipway.inAccount(STAGING, region), endpoint: slipway.cliEnv.AWS_ENDPOINT_URL });
  const object = { Bucket: "second", Key: "kept" };
  await s3.send(new PutObjectCommand({ ...object, Body: "kept" }));
  expect([await deploy(client, "first"), await deploy(client, "first", "second")]).toEqual(["update", "update"]);
  expect((await s3.send(new HeadObjectCommand(object))).ContentLength).toBe(4);
});

test("a stage's role has the rights of its pipeline's steps and the extra policies, and none over Slipway", async () => {
  const may = (accountId: string, stage: string, action: string, resource = "*") =>
    roleMay(slipway.inAccount(accountId), `arn:aws:iam::${accountId}:role/Slipway.wide.${stage}`, action, resource);
  expect(await may(PRODUCTION, "production", "cloudfront:CreateInvalidation")).toBe(true);
  expect(await may(PRODUCTION, "production", "ecs:UpdateService")).toBe(false);
  expect(await may(STAGING, "staging", "sqs:SendMessage")).toBe(true);
  const secret = (name: string) => `arn:aws:secretsmanager:${REGION}:${ACCOUNT}:secret:${name}-AbCdEf`;
  expect(await may(ACCOUNT, "sandbox", "secretsmanager:GetSecretValue", secret("shop/key"))).toBe(true);
  expect(await may(ACCOUNT, "sandbox", "secretsmanager:GetSecretValue", secret("slipway/secrets/any"))).toBe(false);
  const pushQueue = slipway.facts.guarded.find((arn) => arn.includes("PushesQueue"))!;
  expect(await may(ACCOUNT, "sandbox", "sqs:SendMessage", pushQueue)).toBe(false);
  const deadPushes = `arn:aws:sqs:${REGION}:${ACCOUNT}:${slipway.facts.deadPushesUrl.split("/").at(-1)}`;
  expect(await may(ACCOUNT, "sandbox", "sqs:SendMessage", deadPushes)).toBe(false);
});

test("an agent takes a job by its tag, with the secrets and variables of the narrowest scope", async () => {
  const project = ["--project", "acme/tools"];
  const blueprint = `
jobs:
  show:
    tags: [garage]
    steps:
      - run: echo "$COLOUR \${{ secrets.KEY }}"; test "\${{ secrets.KEY }}" = narrow-secret`;
  writeFiles(slipway.folder, { "show.yaml": blueprint });
  await succeeds(["project", "set", "acme/tools", "--environments", "qa"]);
  const [{ token }] = await Promise.all([
    succeeds(["agent", "add", "garage-1", "--tags", "garage"]),
    succeeds(["blueprint", "save", "show", "show.yaml", ...project]),
    succeeds(["secrets", "set", "KEY"], "broad-secret\n"),
    succeeds(["secrets", "set", "KEY", ...project, "--env", "qa"], "narrow-secret\n"),
    succeeds(["vars", "set", "COLOUR", "green", ...project]),
  ]);
  const args = [repositoryPath("dist/cli/slipway.js"), "agent", "--server", slipway.url, "--token", token];
  const agent = spawn(process.execPath, args, { env: slipway.cliEnv, stdio: "ignore" });
  onTestFinished(async () => void (agent.kill("SIGKILL") && (await once(agent, "exit"))));

  const { runs } = await succeeds(["blueprint", "run", "show", ...project, "--env", "qa"]);
  expect(runs).toMatchObject([{ status: "succeeded" }]);
  expect(JSON.stringify(await succeeds(["logs", runs[0].id]))).toContain("green ***");
  expect(slipway.containers.started).toEqual([]);

  await succeeds(["secrets", "delete", "KEY"]);
  expect(await succeeds(["secrets", "list"])).toEqual({ secrets: [] });
});

test("doctor --smoke runs a job on every kind of compute", async () => {
  const { code, findings, amiss } = await doctor("--smoke");
  expect([code, Object.keys(amiss)]).toEqual([0, ["Branches", "Slack"]]);
  expect(findings.flatMap(({ check }) => /^Smoke: (.*)/.exec(check)?.[1] ?? [])).toEqual([
    ...["Lambda", "Fargate amd64", "Fargate arm64", "CodeBuild amd64", "CodeBuild arm64", "Timer", "Step Functions"],
  ]);
  const started = slipway.containers.started.map(
    ({ service, request }) => `${service} ${request.taskDefinition ?? request.projectName}`,
  );
  expect(started.sort()).toEqual(
    ["codebuild", "fargate"].flatMap((service) => ["amd64", "arm64"].map((cpu) => `${service} slipway-runner-${cpu}`)),
  );
});

test("doctor --smoke says which compute fails and why, and doctor finds a push that was given up", async () => {
  const refuse = (message: string) => async () => jsonReply(400, { __type: "InvalidInputException", message });
  slipway.interceptors.set("codebuild:StartBuild", refuse("Not offered in this region"));
  slipway.interceptors.set("ecs:RunTask", refuse("The subnet does not exist"));
  const dead = { MessageBody: "{}", MessageGroupId: "a", MessageDeduplicationId: "a" };
  const queues = queueClient({ ...slipway.emulator.config, endpoint: slipway.cliEnv.AWS_ENDPOINT_URL });
  await queues.send(new SendMessageCommand({ ...dead, QueueUrl: slipway.facts.deadPushesUrl }));

  const { code, stdout } = await slipway.cli(["doctor", "--smoke"]);
  expect(code).toBe(1);
  expect(stdout).toMatch(/^ok +Smoke: Lambda/m);
  expect(stdout).toMatch(/^problem +Smoke: CodeBuild arm64 .*Not offered in this region/m);
  expect(stdout).toMatch(/^problem +Smoke: Fargate amd64 .*The subnet does not exist/m);
  expect(stdout).toMatch(/^problem +Pushes .*1\n.*aws sqs start-message-move-task/m);
});

test("the sweeper keeps what is new, and no function was refused anything", async () => {
  const { runs } = await succeeds(["runs"]);
  await slipway.invoke("sweeper");
  expect(slipway.calls.some(({ who, action }) => who === "slipway-sweeper" && /ListStateMachines/.test(action))).toBe(
    true,
  );
  expect(slipway.calls.filter(({ action }) => action === "states:DeleteStateMachine")).toEqual([]);
  expect((await succeeds(["runs"])).runs).toHaveLength(runs.length);
  expect(slipway.denied().filter((line) => !/^(test|Administrator) sts:/.test(line))).toEqual([]);
});
