import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { SFNClient, StopExecutionCommand } from "@aws-sdk/client-sfn";
import { afterAll, beforeAll, describe, test } from "vitest";
import { routes } from "../../lib/api/routes/index.js";
import { proveIdentity } from "../../lib/aws/compute/identity.js";
import { hasEnded, type RunView } from "../../lib/control/model/views.js";
import { pipelineFile, script } from "../support/sandbox.js";
import type { Interceptor } from "./support/aws-calls.js";
import { ACCOUNT, REGION } from "./support/emulator.js";
import { rulesFor } from "./support/events.js";
import { eventually } from "./support/eventually.js";
import { type Installation, startInstallation } from "./support/installation.js";
import { deployedRoles } from "./support/policies.js";
import { jsonReply, serveExchanges } from "./support/proxy.js";
import { newAccountQuotas } from "./support/quotas.js";
import { handleIsStored, storedMachines } from "./support/stored.js";

let slipway: Installation;
beforeAll(async () => {
  slipway = await startInstallation();
  slipway.containers.hold = true;
});
afterAll(() => slipway?.stop());

const WAITS = [script("Work", "echo begun; sleep 600")];
const BUNDLE = { type: "SLIPWAY:BUNDLE:BUILD", params: { build_commands: "touch a.zip", file_path: "/a.zip" } };
const firstJob = ({ jobs }: RunView) => jobs[0]!;

/** A repository with one pipeline, both of this name. */
function project(name: string, body: Record<string, unknown>) {
  const repository = slipway.github.addRepository(`acme/${name}`);
  repository.write({ [`.slipway/${name}/pipeline.yaml`]: pipelineFile(body) });
  return {
    bootstrap: (as = `acme/${name}`) => slipway.bootstrap(as, repository.folder),
    async push(): Promise<string> {
      const sha = repository.commit({}, name);
      await slipway.push(`acme/${name}`, sha);
      return (await slipway.runOf(sha, () => true)).id;
    },
  };
}

const containerOf = (run: string) =>
  eventually(`a runner for ${run}`, () =>
    slipway.containers.started.find(({ env }) => env.SLIPWAY_TICKET!.startsWith(run)),
  );

const logOf = async (run: string) => {
  const job = firstJob(await slipway.runOf(run, () => true));
  return (await slipway.client.call(routes.readLog, { run, job: job.id })).text;
};

/** Starts the run's runner, and waits until its script has begun. */
async function begin(run: string) {
  const container = await containerOf(run);
  container.start();
  await eventually("the script to begin", async () => (await logOf(run)).includes("begun"));
  return container;
}

/** As the schedule would, a minute apart. */
const reconcileUntil = (run: string, until: (run: RunView) => unknown) =>
  eventually(`the reconciler to move ${run}`, async () => {
    await slipway.invoke("reconciler");
    const view = await slipway.runOf(run, () => true);
    return until(view) ? view : undefined;
  });

/** Answers the calls that `change` wants to, and leaves the others to whatever answered before. */
function intercept(action: string, change: (...call: Parameters<Interceptor>) => ReturnType<Interceptor> | undefined) {
  const before = slipway.interceptors.get(action);
  slipway.interceptors.set(action, (...call) => change(...call) ?? before?.(...call) ?? call[1]());
}

// No schedule runs and no test of this group calls the reconciler, so only the deployed event rules can wake it.
describe("a runner that fails", () => {
  test("never starts: the job fails with ECS's reason", async ({ expect }) => {
    const run = await project("unpulled", { steps: WAITS }).push();
    const container = await containerOf(run);
    await handleIsStored(slipway, container);
    await container.kill("CannotPullContainerError: no such image");
    expect(firstJob(await slipway.runOf(run))).toMatchObject({
      status: "failed",
      error: expect.stringMatching(/never started: The Fargate task \S+ stopped: CannotPullContainerError/),
    });
  });

  test("gets no machine from CodeBuild: the job fails with the phase", async ({ expect }) => {
    const run = await project("unbuilt", { artifacts: { Site: BUNDLE }, steps: WAITS }).push();
    const container = await containerOf(run);
    await handleIsStored(slipway, container);
    await container.kill("VPC_CLIENT_ERROR: no free address");
    expect(firstJob(await slipway.runOf(run)).error).toMatch(/never started.*PROVISIONING phase: VPC_CLIENT_ERROR/);
  });

  test("has another identity than its task's: it is refused, says so, and the job fails", async ({ expect }) => {
    const run = await project("mistaken", { steps: WAITS }).push();
    const container = await containerOf(run);
    container.identity += "0";
    container.start();
    expect(firstJob(await slipway.runOf(run)).error).toMatch(/never started.*exit code 1/);
    expect(container.output).toContain(`the claim comes from ${container.identity}`);
  });

  test("dies: the job fails with the reason and keeps its log", async ({ expect }) => {
    const run = await project("greedy", { steps: WAITS }).push();
    await (await begin(run)).kill("OutOfMemoryError: Container killed due to memory usage");
    expect(firstJob(await slipway.runOf(run)).error).toMatch(/was lost.*OutOfMemoryError.*exit code 137/);
    expect(await logOf(run)).toContain("begun");
  });

  test("is evicted: the runner stops its job and says why", async ({ expect }) => {
    const run = await project("evicted", { steps: WAITS }).push();
    await (await begin(run)).kill("ECS is performing maintenance", "SIGTERM");
    const ended = await slipway.runOf(run);
    expect([ended.status, firstJob(ended).error]).toEqual(["failed", expect.stringContaining("is being stopped")]);
  });

  test("is waiting for an approval when its execution is stopped in the console: the run ends", async ({ expect }) => {
    const run = await project("abandoned", { steps: [{ name: "Ask", type: "SLIPWAY:APPROVAL:MANUAL" }] }).push();
    await slipway.runOf(run, ({ approvals }) => approvals.length > 0);
    await stopFromConsole(run);
    expect(await slipway.runOf(run)).toMatchObject({ status: "cancelled", approvals: [{ status: "withdrawn" }] });
  });

  test("an alarm's change, sent to the installation's bus, has a rule too", async ({ expect }) => {
    const event = { source: "aws.cloudwatch", "detail-type": "CloudWatch Alarm State Change", detail: {} };
    expect(await rulesFor(slipway.emulator, event, "slipway-alarms")).toHaveLength(1);
  });
});

async function stopFromConsole(run: string): Promise<void> {
  const executions = (await storedMachines(slipway)).flatMap((machine) =>
    /_run-/.test(machine.name) ? machine.executions : [],
  );
  const { executionArn } = executions.find(({ name }) => name!.startsWith(run))!;
  await new SFNClient(slipway.emulator.config).send(new StopExecutionCommand({ executionArn }));
}

describe.concurrent("a job", () => {
  test("gets another task when its first stops for a passing reason before it starts", async ({ expect }) => {
    const run = await project("unlucky", { steps: [script("Work", "true")] }).push();
    const first = await containerOf(run);
    await handleIsStored(slipway, first);
    await first.kill("Timeout waiting for network interface provisioning to complete.");
    const isSecond = (one: typeof first) => one !== first && one.env.SLIPWAY_TICKET!.startsWith(run);
    (await eventually("another task", () => slipway.containers.started.find(isSecond))).start();
    expect((await slipway.runOf(run)).status).toBe("succeeded");
  });

  test("takes over the last job's task, so migrate, script and test start one container", async ({ expect }) => {
    const daemon = `setsid sh -c 'echo $$ > "$HOME/daemon"; exec sleep 300' >/dev/null 2>&1 &`;
    const steps = [
      script("Migrate", `touch left; ${daemon}\nuntil [ -s "$HOME/daemon" ]; do sleep 0.1; done`, {
        type: "DEVRAMPS:DATABASE:MIGRATE",
      }),
      script("Script", 'test ! -e left; test -z "$(tr -d "\\0" < "/proc/$(cat "$HOME/daemon")/cmdline")"'),
      script("Test", "true", { type: "DEVRAMPS:APPROVAL:TEST" }),
    ];
    const run = await project("thrifty", { steps }).push();
    const container = await containerOf(run);
    container.start();
    const { jobs } = await slipway.runOf(run);
    expect(jobs.map(({ status, error }) => error ?? status)).toEqual(["succeeded", "succeeded", "succeeded"]);
    expect(slipway.containers.started.filter(({ env }) => env.SLIPWAY_TICKET!.startsWith(run))).toHaveLength(1);
    await eventually("the runner to end", () => container.exitCode === 0);
  });

  test("is given to no claim but that of its own task, which still gets it afterwards", async ({ expect }) => {
    const run = await project("guarded", { steps: [script("Work", "true")] }).push();
    const container = await containerOf(run);
    const pass = { ticket: container.env.SLIPWAY_TICKET!, key: "another-key" };
    async function claimAs(arn?: string) {
      const proof = arn && (await proveIdentity(pass, { region: REGION, credentials: slipway.identities.issue(arn) }));
      const headers = { "x-slipway-ticket": pass.ticket, "x-slipway-key": pass.key, "x-slipway-proof": proof ?? "" };
      const response = await fetch(`${slipway.url}/runner/claim`, { method: "POST", headers });
      return `${response.status} ${await response.text()}`;
    }
    expect(await claimAs()).toMatch(/^409 .*no proof of identity/);
    const auditor = `arn:aws:sts::${ACCOUNT}:assumed-role/Auditor/${container.identity.split("/").at(-1)}`;
    expect(await claimAs(auditor)).toMatch(/^409 .*comes from \S+Auditor/);
    container.start();
    expect((await slipway.runOf(run)).status).toBe("succeeded");
  });

  test("waits when ECS passes on EC2's throttling as an invalid parameter", async ({ expect }) => {
    const refusal = { __type: "InvalidParameterException", message: "(ErrorCode: RequestLimitExceeded)" };
    intercept("ecs:RunTask", ({ overrides }) =>
      overrides.cpu === "4096" ? Promise.resolve(jsonReply(400, refusal)) : undefined,
    );
    const steps = [script("Work", "", { params: { commands: "true", host_size: "medium" } })];
    const run = await project("throttled", { steps }).push();
    const waiting = firstJob(await slipway.runOf(run, (view) => firstJob(view).error));
    expect(waiting).toMatchObject({ status: "queued", error: expect.stringContaining("limiting how fast") });
    await slipway.client.call(routes.cancelRun, { run });
  });

  test("waits and says why while Fargate has no capacity", async ({ expect }) => {
    let full = true;
    const failures = [{ reason: "Capacity is unavailable at this time" }];
    intercept("ecs:RunTask", ({ overrides }) =>
      full && overrides.cpu === "8192" ? Promise.resolve(jsonReply(200, { tasks: [], failures })) : undefined,
    );
    const steps = [script("Work", "", { params: { commands: "true", host_size: "large" } })];
    const run = await project("crowded", { steps }).push();
    const waiting = firstJob(await slipway.runOf(run, (view) => firstJob(view).error));
    expect(waiting).toMatchObject({ status: "queued", error: expect.stringMatching(/no room.*Capacity is unavail/) });
    full = false;
    (await containerOf(run)).start();
    expect((await slipway.runOf(run)).status).toBe("succeeded");
  });

  test("waits and says why while CodeBuild's queue is full, and then while it stands in that queue", async ({
    expect,
  }) => {
    let full = true;
    const refusal = { __type: "AccountLimitExceededException", message: "Cannot have more than 5 builds in queue" };
    intercept("codebuild:StartBuild", () => (full ? Promise.resolve(jsonReply(400, refusal)) : undefined));
    const run = await project("queued", { artifacts: { Site: BUNDLE }, steps: WAITS }).push();
    const waiting = firstJob(await slipway.runOf(run, (view) => firstJob(view).error));
    expect(waiting).toMatchObject({
      status: "queued",
      error: expect.stringMatching(/5 builds in queue.*Raise the quota/),
    });
    full = false;
    const container = await containerOf(run);
    await reconcileUntil(run, (view) => firstJob(view).error?.includes("queued the build behind others"));
    container.start();
    await slipway.runOf(run, (view) => firstJob(view).status === "succeeded");
    await slipway.runOf(run);
  });

  test("obeys a cancel, and one that has not started has its task stopped", async ({ expect }) => {
    const [running, pending] = await Promise.all(
      ["called-off", "unstarted"].map((name) => project(name, { steps: WAITS }).push()),
    );
    const containers = await Promise.all([begin(running!), containerOf(pending!)]);
    await handleIsStored(slipway, containers[1]);
    for (const run of [running!, pending!]) await slipway.client.call(routes.cancelRun, { run });
    for (const run of [running!, pending!]) expect((await slipway.runOf(run)).status).toBe("cancelled");
    await eventually("the runners to end", () => containers.every(({ exitCode }) => exitCode !== undefined));
    expect([containers[0].exitCode, containers[1].reason]).toEqual([0, "Stopped by Slipway"]);
  });

  test("is stopped when its execution is stopped in the console, and the next revision gets the stage", async ({
    expect,
  }) => {
    const steps = [script("Work", 'echo begun; until [ -e "$SIGNALS/go" ]; do sleep 0.2; done')];
    const { push } = project("stopped", { steps });
    const first = await push();
    const container = await begin(first);
    const second = await push();
    await slipway.runOf(second, ({ waiting }) => waiting?.reason.includes(first));

    await stopFromConsole(first);
    await eventually("the runner to end", () => container.exitCode === 0);
    const ended = await reconcileUntil(first, ({ status }) => hasEnded(status));
    expect(ended).toMatchObject({ status: "cancelled", error: expect.stringContaining("stopped outside Slipway") });
    writeFileSync(join(slipway.folder, "go"), "");
    (await containerOf(second)).start();
    expect((await slipway.runOf(second)).status).toBe("succeeded");
  });

  test("gets new credentials when its own near their end, and none from another repository's role", async ({
    expect,
  }) => {
    const ask = `fetch(process.env.AWS_CONTAINER_CREDENTIALS_FULL_URI, {
      headers: { authorization: process.env.AWS_CONTAINER_AUTHORIZATION_TOKEN },
    }).then((answer) => answer.json()).then((got) => console.log(got.AccessKeyId ?? "none"))`;
    const steps = [script("Work", `for n in 1 2 3; do echo "key$n=$(node -e '${ask}')" >> "$SLIPWAY_OUTPUT"; done`)];
    const isOurs = ({ RoleArn }: any) => RoleArn?.endsWith("/Slipway.lasting.staging");
    let aged = 0;
    // The first two sessions look as they would 55 minutes into their hour.
    intercept("sts:AssumeRole", (input, pass) => {
      if (!isOurs(input) || aged++ >= 2) return undefined;
      const soon = `<Expiration>${new Date(Date.now() + 300_000).toISOString()}`;
      return pass().then((reply) => ({
        ...reply,
        body: Buffer.from(`${reply.body}`.replace(/<Expiration>[^<]+/, soon)),
      }));
    });
    async function outputsOf(run: string) {
      (await containerOf(run)).start();
      return firstJob(await slipway.runOf(run)).outputs;
    }

    const owner = project("lasting", { steps });
    await owner.bootstrap();
    const outputs = await outputsOf(await owner.push());
    const sessions = slipway.calls.filter(({ input }) => input && isOurs(input));
    const [, second, third] = sessions.map(({ credentials }) => credentials?.accessKeyId);
    expect(sessions.map(({ input }) => input.DurationSeconds)).toEqual(["3600", "3600", "3600"]);
    expect(outputs).toEqual({ key1: second, key2: third, key3: third });

    const namesake = project("namesake", { steps });
    await namesake.bootstrap("acme/another");
    const run = await namesake.push();
    expect(await outputsOf(run)).toEqual({ key1: "none", key2: "none", key3: "none" });
    expect(await logOf(run)).toContain("Run `slipway bootstrap`");
  });
});

test("in a new account, jobs that no quota has room for fail at once, and doctor names them", async ({ expect }) => {
  newAccountQuotas(slipway.interceptors).roles = 950;
  const failures = [{ reason: "You’ve reached the limit on the number of vCPUs you can run concurrently" }];
  const refusal = { __type: "AccountLimitExceededException", message: "Cannot have more than 0 builds in queue" };
  intercept("ecs:RunTask", async () => jsonReply(200, { tasks: [], failures }));
  intercept("codebuild:StartBuild", async () => jsonReply(400, refusal));
  const Site = { ...BUNDLE, host_size: "medium" };
  const large = [script("Work", "", { params: { commands: "true", host_size: "large" } })];
  const runs = [
    await project("mid", { artifacts: { Site }, steps: WAITS }).push(),
    await project("big", { steps: large }).push(),
  ];
  expect(firstJob(await slipway.runOf(runs[0]!)).error).toMatch(/no Linux\/Medium builds.*L-2DC20C30/);
  expect(firstJob(await slipway.runOf(runs[1]!)).error).toMatch(/needs 8 .* allowed 6.*L-3032A538/);
  const quota = `arn:aws:servicequotas:${REGION}:${ACCOUNT}:fargate/L-3032A538`;
  expect(await (await deployedRoles(slipway.emulator)).whoMay("servicequotas:GetServiceQuota", quota)).toContain(
    "orchestrator",
  );

  const { findings } = (await slipway.cli(["doctor", "--json"])).json();
  expect(Object.fromEntries(findings.map((one: any) => [one.check, `${one.status}: ${one.message}`]))).toMatchObject({
    "CodeBuild quota: Linux/Medium": "problem: Linux/Medium builds at once: 0, so no such job of mid can start",
    "CodeBuild quota: Linux/Large": expect.stringMatching(/^warning/),
    "Fargate quota": expect.stringMatching(/^problem: .*no large job of .*big/),
    "IAM quota": expect.stringMatching(/^warning: .*950 of 1000/),
  });
});

test("the step function gives up its place when the broker is throttled", async ({ expect }) => {
  const throttled = await serveExchanges(async () => jsonReply(503, {}));
  await slipway.deploy({ [`"SLIPWAY_URL":"${slipway.url}"`]: `"SLIPWAY_URL":"${throttled.url}"` });
  await expect(slipway.invoke("step", { ticket: "any" }).finally(throttled.close)).rejects.toThrow("answered 503");
});

test("all that was refused were roles that no bootstrap gave", ({ expect }) => {
  expect(new Set(slipway.denied())).toEqual(new Set(["slipway-broker sts:AssumeRole /"]));
});
