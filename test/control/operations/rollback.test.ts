import { describe, expect, test } from "vitest";
import { rollBackStage } from "../../../lib/control/operations/rollback.js";
import { bypassBlockers, switchBlocker } from "../../../lib/control/operations/stages.js";
import { display, literal } from "../../../lib/plan/value.js";
import { approval, bake, image, pipeline, script, stage, terraform } from "../support/pipelines.js";
import { at, failing, operator, type Team, team } from "../support/team.js";

const blocks = (t: Team, ...stages: string[]) =>
  Promise.all(
    stages.map(async (name) =>
      (await t.stage(name)).blockers
        .map(({ kind }) => kind)
        .sort()
        .join(),
    ),
  );
const rollbacks = async (t: Team) => (await t.runs()).filter(({ cause }) => cause.kind === "rollback");

describe("an alarm", () => {
  const files = pipeline({
    artifacts: image(),
    stages: [stage("canary", { auto_rollback_alarm_name: "errors" }), stage("production"), stage("archive")],
    steps: [
      terraform(),
      approval(),
      script("Deploy", { params: { commands: "deploy ${{ steps.infra.cluster }} ${{ trigger.revision }}" } }),
      bake(5),
    ],
  });
  const baking = async (t: Team, id: string) => {
    await t.until(id, ({ approvals }) => approvals.length > 0);
    await t.decide(id);
    await t.until(id, ({ waiting }) => waiting?.reason === "Baking: Bake");
  };

  test("during a bake puts the last good revision back, and blocks the stage and the next", async () => {
    let applies = 0;
    const t = team({
      script: ({ jobKey }) =>
        jobKey === "infra"
          ? { result: { status: "succeeded", outputs: { cluster: literal(`c${++applies}`) } } }
          : undefined,
    });
    await t.release(files);
    const bad = await t.push();
    await baking(t, bad);
    const queued = await t.push();
    t.host.alarms.set("errors", "ALARM");
    expect(await t.ended(bad)).toMatchObject({ status: "cancelled", error: "The alarm errors is firing" });

    const back = await t.ended((await rollbacks(t))[0]!.id);
    expect(back).toMatchObject({ status: "succeeded", revision: 1, approvals: [] });
    // No build, Terraform, approval or bake; the stored plan, with what Terraform made last.
    const calls = t.host.calls.filter(({ run }) => run === back.id);
    expect(calls.map(({ stage, jobKey }) => `${stage} ${jobKey}`)).toEqual(["canary mirror-image", "canary Deploy"]);
    expect(display((calls[1]!.work as any).params.commands)).toBe("deploy c4 1");
    expect(await blocks(t, "canary", "production", "archive")).toEqual(["alarm,rollback", "rollback", ""]);
    expect(t.host.published.filter(({ type }) => type === "stage_auto_rolled_back")).toMatchObject([
      { stage: "canary" },
    ]);

    t.host.alarms.clear();
    await t.pass(5);
    expect((await t.run(queued)).waiting?.reason).toContain("`slipway unblock api canary`");
    for (const name of ["canary", "production"]) await switchBlocker(t.control, "unblock", at(name));
    expect((await t.ended(queued, { approve: true })).status).toBe("succeeded");
  });

  const watched = (more = {}) =>
    pipeline({ stages: [stage("production", { auto_rollback_alarm_name: "errors", ...more })] });

  test("with no earlier revision cancels and blocks, and the blocker goes when it is OK again", async () => {
    const t = team({ script: () => ({ seconds: 600 }) });
    const id = await t.push(watched());
    t.host.alarms.set("errors", "ALARM");
    expect((await t.ended(id)).jobs).toMatchObject([{ status: "cancelled" }]);
    expect([await rollbacks(t), await blocks(t, "production")]).toEqual([[], ["alarm,rollback"]]);
    t.host.alarms.clear();
    await t.pass(1);
    expect(await blocks(t, "production")).toEqual(["rollback"]);
  });

  test("that fires between two looks is still seen before the stage passes", async () => {
    const t = team();
    await t.release(watched());
    const id = await t.push();
    t.host.alarms.set("errors", "ALARM");
    expect((await t.ended(id)).status).toBe("cancelled");
    expect(await rollbacks(t)).toHaveLength(1);
  });

  test("after the stage succeeded rolls nothing back, and holds new revisions until it is OK", async () => {
    const t = team();
    await t.release(watched());
    t.host.alarms.set("errors", "ALARM");
    const id = await t.push();
    t.host.alarms.set("errors", "INSUFFICIENT_DATA");
    await t.pass(5);
    expect((await t.run(id)).waiting?.reason).toBe("The alarm errors is firing");
    t.host.alarms.clear();
    expect((await t.ended(id)).status).toBe("succeeded");
    expect(await rollbacks(t)).toEqual([]);
  });

  test("that is missing warns, and fails the stage unless the stage creates it", async () => {
    const t = team();
    t.host.alarms.set("errors", "missing");
    expect((await t.ended(await t.push(watched()))).error).toMatch(/errors does not exist in account 111111111111/);
    const creating = await t.push();
    t.host.alarms.clear();
    expect((await t.ended(creating)).status).toBe("succeeded");
    expect((await t.audit({ run: creating })).find(({ type }) => type === "stage_started")?.reason).toContain(
      "does not exist",
    );
  });

  test("that cannot be read lets nothing in, and nothing pass", async () => {
    const t = team();
    t.host.alarms.set("errors", new Error("Access denied"));
    const id = await t.push(watched());
    expect((await t.waiting(id)).waiting?.reason).toBe("The alarm errors cannot be read: Access denied");
    t.host.alarms.clear();
    await t.until(id, ({ status }) => status === "running");
    t.host.alarms.set("errors", new Error("Access denied"));
    expect(await t.ended(id)).toMatchObject({
      status: "failed",
      error: "The alarm errors cannot be read: Access denied",
    });
    expect(t.host.errors.splice(0)).toHaveLength(7);
  });

  test("is ignored by a run that was let through it, and not by one that was only let through a stop", async () => {
    const t = team();
    await t.release(watched());
    t.host.alarms.set("errors", "ALARM");
    const fix = await t.push();
    await bypassBlockers(t.control, fix, operator, "This fixes it");
    expect((await t.ended(fix)).status).toBe("succeeded");

    t.host.alarms.clear();
    await switchBlocker(t.control, "stop", at("production"));
    const hasty = await t.push();
    await bypassBlockers(t.control, hasty, operator, "In a hurry");
    t.host.alarms.set("errors", "ALARM");
    expect((await t.ended(hasty)).status).toBe("cancelled");
    expect(await rollbacks(t)).toMatchObject([{ revision: 2 }]);
  });
});

describe("a failed step", () => {
  test.each([false, true])("with rollback_on_failure %s", async (asked) => {
    const t = team();
    await t.release(pipeline({ stages: [stage("staging", { rollback_on_failure: asked }), stage("production")] }));
    t.host.script = failing("Deploy", { times: 1 });
    expect((await t.ended(await t.push())).status).toBe("failed");
    await t.pass(1);
    expect(await t.deployed("staging")).toEqual(["1 Deploy", "2 Deploy", ...(asked ? ["1 Deploy"] : [])]);
    expect(await t.deployed("production")).toEqual(["1 Deploy"]);
    expect(await blocks(t, "staging", "production")).toEqual(asked ? ["rollback", "rollback"] : ["", ""]);
  });

  test("in a rollback starts no other", async () => {
    const t = team();
    await t.release(pipeline({ stages: [stage("staging", { rollback_on_failure: true })] }));
    t.host.script = failing("Deploy");
    await t.push();
    await t.pass(5);
    expect(await rollbacks(t)).toMatchObject([{ status: "failed" }]);
  });
});

describe("a rollback by hand", () => {
  const files = pipeline({ steps: [terraform(), script("Deploy")] });

  test("goes one back, again one back, or to a chosen revision, through blockers and without Terraform unless asked", async () => {
    const t = team();
    await t.release(files);
    await expect(rollBackStage(t.control, at("staging"))).rejects.toThrow("staging has no earlier revision");
    expect(await blocks(t, "staging")).toEqual([""]);
    await t.release();
    await t.release();
    await expect(rollBackStage(t.control, { ...at("staging"), revision: 9 })).rejects.toThrow(
      "succeeded there: 3, 2, 1",
    );

    await switchBlocker(t.control, "stop", at("staging"));
    for (const more of [{}, {}, { revision: 3, withTerraform: true }])
      await t.ended((await rollBackStage(t.control, { ...at("staging", "Errors"), ...more })).id);
    expect((await t.deployed("staging")).slice(6)).toEqual(["2 Deploy", "1 Deploy", "3 infra", "3 Deploy"]);
    expect(await t.deployed("production")).toHaveLength(6);
    expect(await blocks(t, "staging", "production")).toEqual(["rollback,stopped", "rollback"]);
    const audited = (await t.audit()).filter(({ type }) => type === "stage_rolled_back");
    expect(audited).toMatchObject([2, 1, 3].map((revision) => ({ revision, actor: operator, reason: "Errors" })));
  });

  test("cancels what is in flight, waits for its clean-up, and goes ahead of the queue", async () => {
    const t = team();
    await t.release(pipeline());
    t.host.script = () => ({ seconds: 300 });
    const [inFlight, queued] = [await t.push(), await t.push()];
    const back = await t.ended((await rollBackStage(t.control, at("staging"))).id);
    expect((await t.run(inFlight)).error).toBe(`Cancelled by ${operator.name}, to roll staging back`);
    expect(Date.parse(back.stages[0]!.startedAt!)).toBe(t.host.calls.find(({ run }) => run === inFlight)!.endedAt);
    expect(await t.deployed("staging")).toEqual(["1 Deploy", "2 Deploy", "1 Deploy"]);
    expect((await t.run(queued)).status).toBe("waiting");
  });
});
