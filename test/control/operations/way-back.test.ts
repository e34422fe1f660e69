import { describe, expect, test } from "vitest";
import { approvalRoutes } from "../../../lib/api/routes/approvals.js";
import { pipelineRoutes } from "../../../lib/api/routes/pipelines.js";
import { cancelRun } from "../../../lib/control/flow/cancel.js";
import { rerun } from "../../../lib/control/operations/rerun.js";
import { rollBackStage } from "../../../lib/control/operations/rollback.js";
import { bypassBlockers, rollForward, switchBlocker } from "../../../lib/control/operations/stages.js";
import { once } from "../../support/faults.js";
import { approval, bake, blueprint, image, pipeline, script, stage, terraform } from "../support/pipelines.js";
import { at, failing, launchBlueprint, operator, type Team, team } from "../support/team.js";

const PLACE = at("production");
const smoke = () => script("Smoke", { type: "DEVRAMPS:APPROVAL:TEST" });
const only = (steps: object[], more = {}) => pipeline({ stages: [stage("production", more)], steps });

const call = (t: Team, route: any, input = {}) =>
  route.handle(t.control, input, operator, ["admin"], { roles: ["admin"] });
const production = (t: Team): Promise<any> => t.stage("production");
const said = async (t: Team) => ((await production(t)).notes ?? []).map(({ text }: any) => text).join("; ");
const deploys = async (t: Team) =>
  (await t.deployed("production")).flatMap((entry) => (entry.endsWith(" Deploy") ? Number.parseInt(entry, 10) : []));
const rollBack = async (t: Team, more = {}) => t.ended((await rollBackStage(t.control, { ...PLACE, ...more })).id);
const unblock = (t: Team) => switchBlocker(t.control, "unblock", PLACE);
const again = async (t: Team, run: string, repeat: "all" | "failed-jobs" | "failed-stage" = "failed-jobs") =>
  (await rerun(t.control, { run, repeat, actor: operator })).id;

/** A team whose production has had so many good revisions. */
async function live(revisions: number, files = only([script("Deploy")])): Promise<Team> {
  const t = team();
  await t.release(files);
  for (let revision = 2; revision <= revisions; revision++) await t.release();
  return t;
}

describe("the target of a rollback", () => {
  test("is the same again after one that failed", async () => {
    const t = await live(2);
    t.host.script = failing("Deploy", { times: 1 });
    await rollBack(t);
    expect(await said(t)).toContain("rollback to #1 failed");
    expect(await said(t)).not.toContain("was rolled back");
    await rollBack(t);
    expect(await deploys(t)).toEqual([1, 2, 1, 1]);
    expect(await said(t)).toContain("was rolled back to #1");
  });

  test("is the same again after one that was cancelled", async () => {
    const t = await live(2);
    t.host.busy = "No capacity";
    const { id } = await rollBackStage(t.control, PLACE);
    await cancelRun(t.control, id, operator);
    await t.ended(id);
    expect(await said(t)).toContain("rollback to #1 was cancelled");
    t.host.busy = undefined;
    expect((await rollBack(t)).revision).toBe(1);
  });

  test("is nowhere new while one is under way, also for two requests at once", async () => {
    const t = await live(3);
    const [first, second] = await Promise.all([rollBackStage(t.control, PLACE), rollBackStage(t.control, PLACE)]);
    await t.host.clock.advance(5000);
    expect([second.id, (await rollBackStage(t.control, PLACE)).id]).toEqual([first.id, first.id]);
    expect(await said(t)).not.toContain("was rolled back");
    await t.pass(1);
    expect(await deploys(t)).toEqual([1, 2, 3, 2]);
  });

  test("is another one if that is asked for, and the first makes way", async () => {
    const t = await live(3);
    t.host.script = () => ({ seconds: 120 });
    const first = await rollBackStage(t.control, PLACE);
    await t.host.clock.advance(5000);
    await rollBack(t, { revision: 1 });
    expect((await t.run(first.id)).status).toBe("cancelled");
    expect(await production(t)).toMatchObject({ live: { revision: 1 }, partial: null });
  });

  test("is not the live revision while a newer one only awaits its sign-off", async () => {
    const t = await live(2, only([approval(), script("Deploy")]));
    await t.waiting(await t.push());
    expect(await said(t)).toContain("#3 awaits approval");
    expect((await rollBack(t)).revision).toBe(1);
  });

  test("is never one that was rolled back", async () => {
    const t = await live(2);
    await rollBack(t);
    await unblock(t);
    await t.release();
    expect(await said(t)).toBe("");
    expect((await rollBack(t)).revision).toBe(1);
  });

  test("is the live revision after a rerun of it has failed half-way", async () => {
    const t = await live(2);
    t.host.script = failing("Deploy", { times: 1 });
    await t.ended(await again(t, (await production(t)).live.run, "all"));
    expect((await rollBack(t)).revision).toBe(2);
  });

  test("is refused if the stage has changed since the person looked", async () => {
    const t = await live(2);
    const seen = (await production(t)).state;
    await t.release();
    await expect(rollBack(t, { seen })).rejects.toThrow("has changed since");
    expect((await production(t)).blockers).toEqual([]);
    expect((await rollBack(t, { seen: (await production(t)).state })).revision).toBe(2);
  });
});

describe("a rollback reserves its stage", () => {
  test("ahead of a roll-forward that was queued while the bad revision baked", async () => {
    const t = await live(1, only([script("Deploy"), bake(10)], { auto_rollback_alarm_name: "errors" }));
    await t.waiting(await t.push());
    await t.push();
    const forward = await rollForward(t.control, { ...at("production", "Hurry"), revision: 3 });
    t.host.alarms.set("errors", "ALARM");
    await t.pass(5);
    expect(await deploys(t)).toEqual([1, 2, 1]);
    expect((await t.run(forward.id)).waiting?.reason).toContain("slipway unblock");
  });

  test("ahead of a bypassed run, which takes a new bypass to pass the block", async () => {
    const t = await live(1);
    t.host.script = () => ({ seconds: 120 });
    await t.push();
    const hasty = await t.push();
    await bypassBlockers(t.control, hasty, operator, "Hurry");
    await rollBack(t);
    await t.pass(5);
    expect(await deploys(t)).toEqual([1, 2, 1]);
    await bypassBlockers(t.control, hasty, operator, "It is the fix");
    expect((await t.ended(hasty)).status).toBe("succeeded");
  });

  test("and is carried out although whoever asked for it died", async () => {
    const t = await live(2);
    t.host.faults = once({ kind: "die-after" }, (name, [key]) => name === "records.put" && key.partition === "lanes");
    await expect(rollBackStage(t.host.invocation(), PLACE)).rejects.toThrow("died");
    await t.pass(4);
    expect(await deploys(t)).toEqual([1, 2, 1]);
  });
});

describe("a stage is partial", () => {
  test("after a cancel in the bake", async () => {
    const t = await live(1, only([script("Deploy"), bake(10)]));
    const { id } = await t.waiting(await t.push());
    await cancelRun(t.control, id, operator);
    await t.ended(id);
    const { live: whole, partial } = await production(t);
    expect([whole.revision, partial]).toMatchObject([1, { revision: 2, run: id, jobs: ["Deploy"] }]);
    expect(await said(t)).toContain("#2 is partly deployed");
  });

  test.each([
    ["a rejected sign-off", [approval(), script("Deploy")]],
    ["a rejected Terraform plan", [terraform(), script("Deploy")]],
  ])("but not after %s, which is neither rolled back nor blocked", async (_, steps) => {
    const t = await live(1, only(steps, { rollback_on_failure: true }));
    t.host.script = () => ({ result: { status: "approval", context: "1 to destroy" } });
    const { id } = await t.waiting(await t.push());
    await t.decide(id, "rejected");
    await t.pass(2);
    expect(await production(t)).toMatchObject({ partial: null, blockers: [] });
    expect(await t.runs()).toHaveLength(2);
    expect(await said(t)).toContain("changed nothing");
  });
});

describe("rerun --failed", () => {
  async function failedSmoke(more = {}) {
    const t = await live(1, only([script("Deploy"), smoke()], more));
    t.host.script = failing("Smoke", { times: 1 });
    return { t, id: (await t.ended(await t.push())).id };
  }

  test("deploys again what a rollback has undone", async () => {
    const { t, id } = await failedSmoke({ rollback_on_failure: true });
    await t.pass(1);
    await unblock(t);
    await t.ended(await again(t, id));
    expect(await deploys(t)).toEqual([1, 2, 1, 2]);
    expect(await said(t)).toBe("");
  });

  test("also if the rollback comes while the rerun waits", async () => {
    const { t, id } = await failedSmoke();
    await switchBlocker(t.control, "stop", PLACE);
    const waiting = await again(t, id);
    await rollBack(t);
    for (const action of ["resume", "unblock"] as const) await switchBlocker(t.control, action, PLACE);
    await t.ended(waiting);
    expect(await deploys(t)).toEqual([1, 2, 1, 2]);
  });

  test("keeps a deployment that still stands, over any number of reruns", async () => {
    const { t, id } = await failedSmoke();
    t.host.script = failing("Smoke", { times: 1 });
    const second = await t.ended(await again(t, id));
    await t.ended(await again(t, second.id));
    expect(await deploys(t)).toEqual([1, 2]);
    expect(await production(t)).toMatchObject({ live: { revision: 2 }, partial: null });
  });

  test("answers for the deployment that it keeps: an alarm rolls that back", async () => {
    const t = await live(1, only([script("Deploy"), bake(10)], { auto_rollback_alarm_name: "errors" }));
    const { id } = await t.waiting(await t.push());
    await cancelRun(t.control, id, operator);
    await t.ended(id);
    await t.waiting(await again(t, id));
    t.host.alarms.set("errors", "ALARM");
    await t.pass(3);
    expect(await deploys(t)).toEqual([1, 2, 1]);
  });

  test("keeps a success that followed a tolerated failure", async () => {
    const t = team({ script: (job) => failing("lint")(job) ?? (t.host.calls.length < 4 ? failing("smoke")(job) : {}) });
    const text = blueprint({ lint: [], migrate: ["lint"], smoke: ["migrate"] });
    const [id] = await launchBlueprint(t.control, text.replace("  lint:\n", "  lint:\n    allow_failure: true\n"));
    await t.ended(id!);
    expect((await t.ended(await again(t, id!))).status).toBe("succeeded");
    expect(t.host.calls.filter(({ jobKey }) => jobKey === "migrate")).toHaveLength(1);
  });
});

test("a migration that refuses to go back holds nothing back, and is shown", async () => {
  const t = await live(2, only([script("Migrate", { type: "DEVRAMPS:DATABASE:MIGRATE" }), script("Deploy")]));
  t.host.script = failing("Migrate");
  expect((await rollBack(t)).status).toBe("succeeded");
  expect(await deploys(t)).toEqual([1, 2, 1]);
  expect(await said(t)).toContain("Migrate failed");
});

test("a pipeline's latest run is the newest of its newest revision", async () => {
  const t = team({ script: failing("Deploy", { times: 1 }) });
  const latest = async () => (await call(t, pipelineRoutes.getPipeline, { pipeline: "api" })).pipeline.latest.status;
  const { id } = await t.ended(await t.push(only([script("Deploy")])));
  await t.ended(await again(t, id, "failed-stage"));
  expect(await latest()).toBe("succeeded");
  t.host.script = failing("Deploy", { times: 1 });
  await t.ended(await again(t, id, "all"));
  expect(await latest()).toBe("failed");
  await t.release();
  await rollBack(t);
  expect((await call(t, pipelineRoutes.getPipeline, { pipeline: "api" })).pipeline.latest.revision).toBe(2);
});

test("a decided request names what is live now, and what was when it was asked", async () => {
  const t = await live(2, only([approval(), script("Deploy")]));
  const [{ id }] = (await t.run((await production(t)).live.run)).approvals as any;
  const shown = await call(t, approvalRoutes.getApproval, { approval: id });
  expect([shown.live.revision, shown.liveWhenAsked.revision, shown.commits.length]).toEqual([2, 1, 1]);
});

test("a revision that was cancelled at its sign-off keeps no older one out", async () => {
  const t = await live(2, only([approval(), script("Deploy")]));
  await t.waiting(await t.push());
  await rollBack(t, { revision: 1 });
  const forward = await rollForward(t.control, { ...at("production", "It was fine"), revision: 2 });
  await t.ended(forward.id, { approve: true });
  expect(await deploys(t)).toEqual([1, 2, 1, 2]);
});

test("a preview names the jobs and the same artifacts, and changes nothing", async () => {
  const steps = [terraform(), script("Migrate", { type: "DEVRAMPS:DATABASE:MIGRATE" }), script("Deploy")];
  const artifacts = image({ rebuild_when_changed: ["/app"] });
  const t = await live(1, pipeline({ artifacts, stages: [stage("production")], steps }));
  await t.release({ "app/main": "bad" });
  await t.release({ README: "words" });
  const preview = (more = {}) => call(t, pipelineRoutes.previewRollback, { ...PLACE, ...more });
  const { target, jobs, notes } = await preview();
  expect([target.revision, ...jobs.map(({ name, action }: any) => `${name} ${action}`)]).toEqual([
    ...[2, "Mirror Image run", "infra skip", "Migrate try", "Deploy run"],
  ]);
  expect(notes.join("\n")).toMatch(/same artifacts.*--revision 1[\s\S]*Migrate.*holds nothing back/);
  expect((await preview({ revision: 1 })).notes.join()).not.toContain("same artifacts");
  expect([(await t.runs()).length, (await production(t)).blockers]).toEqual([3, []]);
});

test("all of a pipeline's blocks are lifted at once", async () => {
  const t = await live(2, pipeline());
  await t.ended((await rollBackStage(t.control, at("staging"))).id);
  const lift = () => call(t, pipelineRoutes.unblockPipeline, { pipeline: "api" });
  expect((await lift()).pipeline.stages.map(({ blockers }: any) => blockers)).toEqual([[], []]);
  await expect(lift()).rejects.toThrow("No rollback block stands");
});

test("a run with no job to run neither takes nor cancels a concurrency group", async () => {
  const t = team({ script: () => ({ seconds: 120 }) });
  const text = blueprint({ pack: [], install: ["pack"] }, { concurrency: { group: "g", cancel_in_progress: true } });
  const [real] = await launchBlueprint(t.control, text);
  await t.host.clock.settle();
  const [idle] = await launchBlueprint(t.control, text.replace("  pack:\n", "  pack:\n    if: ${{ false }}\n"));
  await t.host.clock.settle();
  expect((await t.run(idle!)).status).toBe("succeeded");
  expect((await t.ended(real!)).status).toBe("succeeded");
});

describe("after a rollback of staging", () => {
  async function inProduction() {
    const stages = [stage("staging", { skip: ["Sign off"] }), stage("production")];
    const t = await live(1, pipeline({ stages, steps: [approval(), script("Deploy")] }));
    return { t, id: (await t.waiting(await t.push())).id };
  }

  test("whoever asks for it, and whoever approves the same revision for production, is told of the other", async () => {
    const { t, id } = await inProduction();
    expect((await call(t, pipelineRoutes.previewRollback, at("staging"))).notes).toEqual([
      `Revision 2 is in production already, and goes on there. \`slipway cancel ${id}\` stops it.`,
    ]);
    await rollBackStage(t.control, at("staging"));
    expect((await t.run(id)).approvals[0]!.warnings).toEqual([expect.stringMatching(/rollback .* in staging/)]);
  });

  test("a retry does not count staging as passed", async () => {
    const { t, id } = await inProduction();
    await t.decide(id, "rejected");
    await t.ended((await rollBackStage(t.control, at("staging"))).id);
    await call(t, pipelineRoutes.unblockPipeline, { pipeline: "api" });
    await t.ended(await again(t, id, "failed-stage"), { approve: true });
    expect(await t.deployed("staging")).toEqual(["1 Deploy", "2 Deploy", "1 Deploy", "2 Deploy"]);
  });
});
