import { CodeBuildClient } from "@aws-sdk/client-codebuild";
import { ECSClient } from "@aws-sdk/client-ecs";
import { describe, expect, onTestFinished, test } from "vitest";
import { codeBuildLauncher } from "../../lib/aws/compute/codebuild.js";
import { fargateLauncher } from "../../lib/aws/compute/fargate.js";
import type { ComputeRequest } from "../../lib/control/ports.js";
import type { Placement } from "../../lib/plan/plan.js";
import { jsonReply, serveExchanges } from "./support/proxy.js";

// The SDK's own clients, given the answers that the services' users report.

const HOME = { name: "slipway", region: "eu-west-1", network: { subnets: [], securityGroup: "sg", publicIp: true } };

/** An answer with a `__type` is an error. */
async function answering(answers: Record<string, (input: any) => any>) {
  const server = await serveExchanges(async ({ headers, body }) => {
    const answer = answers[String(headers["x-amz-target"]).split(".").at(-1)!]!(JSON.parse(`${body}`));
    return jsonReply(answer.__type ? 400 : 200, answer);
  });
  onTestFinished(server.close);
  return { endpoint: server.url, maxAttempts: 1 };
}

const request = (placement: Partial<Placement>): ComputeRequest => ({
  ...{ ticket: "ticket", jobId: "job", timeoutSeconds: 7200 },
  placement: { compute: "build", size: "small", architecture: "linux/amd64", toolchains: [], tags: [], ...placement },
});

describe("CodeBuild", () => {
  const launcher = async (answers: Parameters<typeof answering>[0]) =>
    codeBuildLauncher(new CodeBuildClient(await answering(answers)), HOME);
  const limitOf = (limit: string) =>
    launcher({
      StartBuild: () => ({
        __type: "AccountLimitExceededException",
        message: `Cannot have more than ${limit} for the account`,
      }),
    });

  test.each([
    ["0 builds in queue", { size: "medium" }, /no Linux\/Medium builds.*AWS Support.*L-2DC20C30.*eu-west-1/],
    ["0 concurrent builds", { architecture: "linux/arm64" }, /no ARM\/Small builds.*L-5ED1D25B/],
    ["0 active builds", { architecture: "linux/arm64", size: "medium" }, /ARM\/Medium environment" in the Service/],
  ] as const)("a limit of %s fails the job at once, with the remedy", async (limit, placement, remedy) => {
    await expect((await limitOf(limit)).start(request(placement))).rejects.toThrow(remedy);
  });

  test("a queue that is only full makes the job wait", async () => {
    expect(await (await limitOf("10 builds in queue")).start(request({}))).toHaveProperty("busy");
  });

  test.each([
    ["TIMED_OUT", 45, 47, /after 45 minutes, though Slipway asked for 130.*AWS Support/],
    ["FAILED", 130, 45, /after 45 minutes, though Slipway asked for 130/],
    ["TIMED_OUT", 130, 131, /ended as TIMED_OUT in its BUILD phase/],
  ])(
    "a build that is %s with a limit of %i after %i minutes",
    async (buildStatus, timeoutInMinutes, lasted, reason) => {
      const phases = [{ phaseType: "BUILD", phaseStatus: "TIMED_OUT" }];
      const build: any = { id: "p:1", buildStatus, timeoutInMinutes, phases, startTime: 60, endTime: 60 + lasted * 60 };
      const builds = await launcher({
        StartBuild: (input) => ({
          build: Object.assign(build, { environment: { environmentVariables: input.environmentVariablesOverride } }),
        }),
        BatchGetBuilds: () => ({ builds: [build] }),
      });
      await builds.start(request({}));
      expect((await builds.inspect("p:1", 0))?.reason).toMatch(reason);
    },
  );

  test("a refusal to stop a build counts only while the build runs", async () => {
    let buildStatus = "SUCCEEDED";
    const builds = await launcher({
      StopBuild: () => ({ __type: "InvalidInputException", message: "Refused" }),
      BatchGetBuilds: () => ({ builds: [{ buildStatus }] }),
    });
    await expect(builds.stop("p:1")).resolves.toBeUndefined();
    buildStatus = "IN_PROGRESS";
    await expect(builds.stop("p:1")).rejects.toThrow("Refused");
  });
});

describe("Fargate", () => {
  const reason = "You’ve reached the limit on the number of vCPUs you can run concurrently";
  const launcher = async (answer: object, quota: () => Promise<number> = async () => 6) =>
    fargateLauncher(
      new ECSClient(await answering({ RunTask: () => answer, DescribeTasks: () => answer })),
      HOME,
      quota,
    );

  test.each([{ failures: [{ reason }] }, { __type: "ClientException", message: reason }])(
    "a task that is larger than the quota fails at once, and one that fits waits",
    async (answer) => {
      let quota = 6;
      const tasks = await launcher(answer, async () => quota);
      expect(await tasks.start(request({ size: "medium" }))).toHaveProperty("busy");
      await expect(tasks.start(request({ size: "large" }))).rejects.toThrow(/needs 8 .* allowed 6.*L-3032A538/);
      quota = 8;
      expect(await tasks.start(request({ size: "large" }))).toHaveProperty("busy");
    },
  );

  test("a task waits when the quota cannot be read", async () => {
    const tasks = await launcher({ failures: [{ reason }] }, () => Promise.reject(new Error("Denied")));
    expect(await tasks.start(request({ size: "large" }))).toHaveProperty("busy");
  });

  test.each([
    ["Timeout waiting for EphemeralStorage provisioning to complete.", true],
    ["CannotPullContainerError: failed to resolve ref: dial tcp 192.0.2.1:443: i/o timeout", true],
    ["CannotPullContainerError: ref pull has been retried 1 time(s): failed to copy: unexpected EOF", true],
    ["CannotPullContainerError: failed to resolve ref acme/geofence:1: not found", false],
    ["OutOfMemoryError: Container killed due to memory usage", false],
  ])("%s is passing: %s", async (stoppedReason, passing) => {
    const tasks = await launcher({ tasks: [{ lastStatus: "STOPPED", stoppedReason }] });
    expect(await tasks.inspect("task", 0)).toMatchObject({ state: "gone", passing });
  });
});
