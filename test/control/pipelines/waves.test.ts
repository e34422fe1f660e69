import { describe, expect, test } from "vitest";
import { cancelRun } from "../../../lib/control/flow/cancel.js";
import { rerun } from "../../../lib/control/operations/rerun.js";
import { previewRollback, rollBackStage } from "../../../lib/control/operations/rollback.js";
import { bypassBlockers, supersedeRun } from "../../../lib/control/operations/stages.js";
import { previewWaveRollback, rollBackWave, switchBlockers } from "../../../lib/control/operations/waves.js";
import { approval, pipeline, script, stage } from "../support/pipelines.js";
import { at, operator, type Team, team } from "../support/team.js";

const NAMES = ["eu", "asia", "us", "home"];
const WORLD = { pipeline: "api", wave: "world", actor: operator };
const world = (eu = {}, body = {}) =>
  pipeline({
    stages: NAMES.map((name) => stage(name, name === "home" ? {} : { wave: "world", ...(name === "eu" && eu) })),
    ...body,
  });

const each = <T>(t: Team, read: (stage: Awaited<ReturnType<Team["stage"]>>) => T) =>
  Promise.all(NAMES.map(async (name) => read(await t.stage(name))));
const live = (t: Team) => each(t, (stage) => stage.live?.revision);
const blocked = (t: Team) => each(t, ({ blockers }) => blockers.some(({ kind }) => kind === "rollback"));
const statuses = async (t: Team, id: string) => (await t.ended(id)).stages.map(({ status }) => status);

/** Jobs take five minutes. While `broken.eu` is set, those in eu fail sooner. */
function slowTeam() {
  const broken = { eu: false };
  const failure = { seconds: 10, result: { status: "failed", error: "Scripted failure" } } as const;
  return { broken, t: team({ script: (job) => (broken.eu && job.stage === "eu" ? failure : { seconds: 300 }) }) };
}

describe("a wave", () => {
  test("takes as long as one stage, and the next waits for all of it", async () => {
    const { t } = slowTeam();
    const { createdAt, stages } = await t.release(world());
    const minutes = (time = "") => (Date.parse(time) - Date.parse(createdAt)) / 60_000;
    expect(stages.map(({ startedAt, endedAt }) => `${minutes(startedAt)}-${minutes(endedAt)}`)).toEqual([
      "0-5",
      "0-5",
      "0-5",
      "5-10",
    ]);
  });

  test("after a failure finishes what has started and starts no more, and a retry does the rest", async () => {
    const { t, broken } = slowTeam();
    await t.release(world());
    await switchBlockers(t.control, "stop", at("us"));
    broken.eu = true;
    const id = await t.push();
    expect((await t.run(id)).waiting?.reason).toMatch(/^us: Promotions to us were stopped/);
    await t.pass(0.5);
    expect([(await t.run(id)).status, (await t.stage("us")).queued]).toEqual(["running", []]);
    await switchBlockers(t.control, "resume", at("world"));
    expect(await statuses(t, id)).toEqual(["failed", "succeeded", "skipped", "skipped"]);
    expect((await t.run(id)).error).toBe("eu: Deploy failed: Scripted failure");

    broken.eu = false;
    await t.ended((await rerun(t.control, { run: id, repeat: "failed-stage", actor: operator })).id);
    expect([await live(t), await t.deployed("asia")]).toEqual([
      [2, 2, 2, 2],
      ["1 Deploy", "2 Deploy"],
    ]);
  });

  test("that two people retry deploys once, and can be retried again after that fails", async () => {
    const { t, broken } = slowTeam();
    broken.eu = true;
    const { id } = await t.ended(await t.push(world()));
    const retry = async () => (await rerun(t.control, { run: id, repeat: "failed-stage", actor: operator })).id;
    const [first, second] = await Promise.all([retry(), retry()]);
    expect(second).toBe(first);
    await expect(retry()).rejects.toThrow(`Run ${first} is repeating it already`);
    await expect(rerun(t.control, { run: id, repeat: "failed-jobs", actor: operator })).rejects.toThrow("already");
    await t.ended(first);
    broken.eu = false;
    expect((await t.ended(await retry())).status).toBe("succeeded");
    expect(await t.runs()).toHaveLength(3);
  });

  test("is named by its blocks, and by the preview of a rollback that leaves the rest of it", async () => {
    const t = team();
    await t.release(world());
    await t.release();
    const staying = "Revision 2 stays in eu, asia. `slipway rollback api world` rolls back the whole wave.";
    expect((await previewRollback(t.control, at("us"))).notes).toContain(staying);
    expect(JSON.stringify(await previewWaveRollback(t.control, WORLD))).not.toContain("stays in");
    await rollBackWave(t.control, WORLD);
    expect((await t.stage("eu")).blockers[0]?.reason).toContain("of world. `slipway unblock api world` lifts");
  });

  test("is named by refusals", async () => {
    const t = team();
    await t.release(world());
    await expect(switchBlockers(t.control, "unblock", at("world"))).rejects.toThrow("block stands in world");
    await expect(switchBlockers(t.control, "stop", at("wrld"))).rejects.toThrow("home. Its waves are: world.");
  });

  test("rolls back only the stage in which one of several alarms fires, and blocks what follows", async () => {
    const { t } = slowTeam();
    await t.release(world({ auto_rollback_alarm_name: ["errors", "latency"] }));
    const id = await t.push();
    t.host.alarms.set("latency", "ALARM");
    expect(await statuses(t, id)).toEqual(["cancelled", "succeeded", "succeeded", "skipped"]);
    expect(await t.run(id)).toMatchObject({ status: "cancelled", error: "The alarm latency is firing" });
    await t.pass(10);
    expect([await live(t), await blocked(t)]).toEqual([
      [1, 2, 2, 1],
      [true, false, false, true],
    ]);

    // The wave's rollback must not take eu back a second step.
    t.host.alarms.clear();
    const runs = await rollBackWave(t.control, WORLD);
    expect((await rollBackWave(t.control, WORLD)).map((run) => run.id)).toEqual(runs.map((run) => run.id));
    for (const run of runs) await t.ended(run.id);
    expect([runs.length, await live(t), await blocked(t)]).toEqual([2, [1, 1, 1, 1], [true, true, true, true]]);
    await switchBlockers(t.control, "unblock", at("world"));
    expect(await blocked(t)).toEqual([false, false, false, true]);
  });

  test("is not rolled back at all if one of its stages cannot be", async () => {
    const t = team();
    await t.release(pipeline({ stages: [stage("eu", { wave: "world" })] }));
    await t.release(world());
    await expect(rollBackWave(t.control, WORLD)).rejects.toThrow("asia has no earlier revision");
    expect(await blocked(t)).toEqual([false, false, false, false]);
  });

  test("that is rolled back lets the revision into none of its stages later", async () => {
    const t = team();
    const skipping = NAMES.map((name) => stage(name, { wave: "world", skip: name === "us" ? [] : ["Sign off"] }));
    await t.release(pipeline({ stages: skipping, steps: [approval(), script("Deploy")] }));
    const id = await t.push();
    await t.pass(2);
    for (const run of await rollBackWave(t.control, WORLD)) await t.ended(run.id);
    expect([(await t.ended(id)).status, await live(t)]).toEqual(["cancelled", [1, 1, 1, 1]]);
  });

  test("goes on in its other stages when one is rolled back, or overtaken at its gate", async () => {
    const { t } = slowTeam();
    await t.release(world());
    const second = await t.push();
    await t.pass(1);
    await rollBackStage(t.control, at("eu"));
    expect(await statuses(t, second)).toEqual(["cancelled", "succeeded", "succeeded", "skipped"]);

    const [third, fourth] = [await t.push(), await t.push()];
    expect(await statuses(t, third)).toEqual(["skipped", "succeeded", "succeeded", "skipped"]);
    expect((await t.run(third)).status).toBe("superseded");
    await t.pass(6);
    await bypassBlockers(t.control, fourth, operator, "Fixed");
    await t.until(fourth, ({ waiting }) => waiting?.reason.includes("api home"));
    expect(await live(t)).toEqual([4, 4, 4, 1]);
  });

  test("asks in each stage, and is superseded or cancelled in all of them", async () => {
    const t = team();
    const [first, second] = [await t.push(world({}, { steps: [approval()] })), await t.push()];
    expect((await t.requests(first)).map((request) => request.stage).sort()).toEqual(["asia", "eu", "us"]);
    await supersedeRun(t.control, first, operator);
    expect((await t.ended(first)).status).toBe("superseded");
    await cancelRun(t.control, second, operator);
    expect((await t.ended(second)).status).toBe("cancelled");
    expect(await each(t, ({ inFlight, queued }) => [inFlight, ...queued])).toEqual(NAMES.map(() => [null]));
  });
});

test("of several alarms, one that fired holds the stage until it is OK, whatever the others say", async () => {
  const t = team();
  t.host.alarms.set("errors", "ALARM").set("latency", "INSUFFICIENT_DATA");
  const id = await t.push(pipeline({ stages: [stage("eu", { auto_rollback_alarm_name: ["errors", "latency"] })] }));
  t.host.alarms.set("errors", "INSUFFICIENT_DATA").set("latency", "OK");
  await t.pass(2);
  expect((await t.run(id)).waiting?.reason).toBe("The alarm errors is firing");
  t.host.alarms.set("errors", "OK").set("latency", "INSUFFICIENT_DATA");
  expect((await t.ended(id)).status).toBe("succeeded");
});
