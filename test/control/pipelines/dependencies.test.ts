import { describe, expect, test } from "vitest";
import { acceptPush } from "../../../lib/control/operations/push.js";
import { rerun } from "../../../lib/control/operations/rerun.js";
import { rollBackStage } from "../../../lib/control/operations/rollback.js";
import { bypassBlockers } from "../../../lib/control/operations/stages.js";
import { literal, template } from "../../../lib/plan/value.js";
import { pipeline, script, stage } from "../support/pipelines.js";
import { at, failing, operator, REPOSITORY, type Team, team } from "../support/team.js";

function repository(commands = "true") {
  const stages = [stage("staging")];
  return {
    ...pipeline({ stages, deploy_when_changed: ["/base"], steps: [script("queue")] }, "platform"),
    ...pipeline({ stages, depends_on: ["platform"], steps: [script("Deploy", { params: { commands } })] }),
    "base/main": "one",
  };
}

const newest = async (t: Team, name: string) => (await t.runs()).findLast((run) => run.name === name)!.id;

async function pushed(t: Team, files: Record<string, string>) {
  await t.push(files);
  return { api: await newest(t, "api"), platform: await newest(t, "platform") };
}

describe("depends_on", () => {
  test("waits for the revision of the same push, and for no new one after a push that skips it", async () => {
    const t = team({ reconcileMs: 3_600_000, script: () => ({ seconds: 10 }) });
    await t.ended((await pushed(t, repository())).api);
    const { api } = await pushed(t, { "base/main": "two" });
    expect(await t.run(api)).toMatchObject({
      status: "waiting",
      waiting: { reason: "Waiting for platform #2 to succeed in staging" },
    });
    expect((await t.stage("staging")).notes).toMatchObject([{ tone: "wait", text: "#2 waits for platform #2" }]);
    await t.ended(api, { limit: 60_000 });
    await t.release({ README: "words" });
    expect(await t.deployed("staging")).toEqual(["1 queue", "1 Deploy", "2 queue", "2 Deploy", "3 Deploy"]);
  });

  test("says that the other failed, and goes on after its retry", async () => {
    const t = team({ reconcileMs: 3_600_000, script: failing("queue", { times: 1 }) });
    const { api, platform } = await pushed(t, repository());
    await t.ended(platform);
    await t.pass(0.1);
    expect((await t.run(api)).waiting?.reason).toContain(`but platform #1 failed (run ${platform})`);
    expect((await t.stage("staging")).notes).toMatchObject([
      { tone: "bad", text: "#1 is held up: platform #1 failed" },
    ]);
    await rerun(t.control, { run: platform, repeat: "failed-stage", actor: operator });
    expect((await t.ended(api, { limit: 120_000 })).status).toBe("succeeded");
  });

  test("waits for a revision that was rolled back, unless it is bypassed or is a rollback itself", async () => {
    const t = team();
    await t.ended((await pushed(t, repository())).api);
    await t.ended((await pushed(t, { "base/main": "two" })).api);
    await t.ended((await rollBackStage(t.control, { ...at("staging"), pipeline: "platform" })).id);
    const { api } = await pushed(t, { README: "words" });
    expect((await t.run(api)).waiting?.reason).toContain("platform #2 was rolled back there");
    await bypassBlockers(t.control, api, operator, "It does not need it");
    expect((await t.ended(api)).status).toBe("succeeded");
    expect(await t.ended((await rollBackStage(t.control, at("staging"))).id)).toMatchObject({ status: "succeeded" });
  });

  test("does not run ahead when an outage keeps the other from taking the push", async () => {
    const t = team();
    await t.ended((await pushed(t, repository())).api);
    const push = t.delivery(t.commit({ "base/main": "two" }));
    const { records } = t.control;
    const put: typeof records.put = (key, ...rest) =>
      key.sort.endsWith("/platform/") ? Promise.reject(new Error("Outage")) : records.put(key, ...rest);
    await expect(acceptPush({ ...t.control, records: { ...records, put } }, push)).rejects.toThrow("Outage");
    await t.deliver(push);
    expect((await t.run(await newest(t, "api"))).waiting?.reason).toContain("platform #2");
  });

  test("keeps waiting for a revision whose commit a force-push replaced with the same content", async () => {
    const t = team({ script: (job) => ({ seconds: job.name === "platform" ? 600 : 1 }) });
    const { sha } = await t.ended((await pushed(t, repository())).api);
    await t.push({ "base/main": "two" });
    t.host.git.reset(REPOSITORY, sha!);
    const api = await t.deliver(t.delivery(t.commit({ "base/main": "two", README: "amended" }), { forced: true }));
    expect((await t.run(api!)).waiting?.reason).toContain("platform #2");
  });
});

describe("another pipeline's outputs", () => {
  const outputs = { url: literal("orders"), key: template({ kind: "sensitive", value: "hunter2" }), idle: literal(1) };
  const withOutputs = () =>
    team({ script: ({ jobKey }) => (jobKey === "queue" ? { result: { status: "succeeded", outputs } } : undefined) });
  const read = (name: string) => `\${{ pipelines.platform.steps.queue.${name} }}`;

  test("reach the job as data, are shown with their revision, and stay sealed if sensitive", async () => {
    const t = withOutputs();
    const { api, platform } = await pushed(t, repository(`echo ${read("url")} ${read("key")}`));
    expect((await t.ended(api)).used).toEqual([
      {
        stage: "staging",
        pipeline: "platform",
        revision: 1,
        run: platform,
        outputs: { "queue.url": "orders", "queue.key": "***" },
      },
    ]);
    const given = JSON.stringify(t.host.calls.find(({ run }) => run === api)?.work);
    expect(given).toContain('{"kind":"data","value":"orders"}');
    expect(given).toContain('{"kind":"sensitive","value":"hunter2"}');
    expect(JSON.stringify(await t.control.records.query({ partition: `run/${api}` }))).not.toContain("hunter2");
  });

  test("are listed in the order of the stages", async () => {
    const t = withOutputs();
    const stages = [stage("staging"), stage("production")];
    const steps = [script("Deploy", { params: { commands: `echo ${read("url")}` } })];
    const { api } = await pushed(t, {
      ...pipeline({ stages, steps: [script("queue")] }, "platform"),
      ...pipeline({ stages, depends_on: ["platform"], steps }),
    });
    expect((await t.ended(api)).used?.map((one) => one.stage)).toEqual(["staging", "production"]);
  });

  test("that hold the other's own secret fail the job, which would get another secret of that name", async () => {
    const ref = { scope: { kind: "global" }, name: "KEY" } as const;
    const outputs = { key: template({ kind: "secret", ref, source: "" }) };
    const t = team({
      script: ({ name }) => (name === "api" ? undefined : { result: { status: "succeeded", outputs } }),
    });
    t.control.secrets.exists = async ({ scope }) => scope.kind !== "pipeline" || scope.pipeline === "platform";
    const steps = [script("queue", { params: { commands: 'echo ${{ secret("KEY") }}' } })];
    const { api } = await pushed(t, { ...repository(`echo ${read("key")}`), ...pipeline({ steps }, "platform") });
    expect((await t.ended(api)).error).toContain("holds the secret KEY, which platform does not share with api");
  });

  test("fail the job, before any runner starts, if one was not produced", async () => {
    const t = withOutputs();
    const { api } = await pushed(t, repository(`echo ${read("arn")}`));
    expect((await t.ended(api)).error).toContain(
      "queue of platform #1 did not produce the output arn. Its outputs are: url, key, idle.",
    );
    expect(await t.deployed("staging")).toEqual(["1 queue"]);
  });
});
