import { describe, expect, test } from "vitest";
import { blueprintRoutes } from "../../../lib/api/routes/blueprints.js";
import { releaseRoutes } from "../../../lib/api/routes/releases.js";
import { getBlueprint, saveBlueprint } from "../../../lib/control/blueprints/blueprints.js";
import { rerun } from "../../../lib/control/operations/rerun.js";
import { BlobKeys } from "../../../lib/control/store/keys.js";
import { PROJECT, releaseTeam, rollingBack } from "../support/release-team.js";
import { operator } from "../support/team.js";

async function withV1(more = {}, order = {}) {
  const shop = await releaseTeam(more);
  const v1 = await shop.ship("v1", order);
  await shop.t.pass(2);
  return { ...shop, v1 };
}

describe("a delayed rollback", () => {
  test.each([10, 600])("is called off by a hotfix that takes %i seconds", async (seconds) => {
    const { t, ship, fail, special, installed, show, live } = await withV1();
    fail("v2 production check");
    special.set("v3 production check", { seconds });
    const bad = await ship("v2", rollingBack(120));
    await t.pass(1);
    await ship("v3");
    await t.pass(15);
    expect(installed.production).toEqual(["v1", "v2", "v3"]);
    expect((await show(bad)).release.rollback.outcome).toMatch(/production is not rolled back: v3 has been deployed/);
    expect(await live()).toMatchObject({ release: { title: "v3" }, partial: null });
  });

  test("is called off by a hotfix that ended before the failed release did", async () => {
    const { t, ship, special, installed, live } = await withV1();
    const to = { mode: "release", release: (await live()).release.id };
    special.set("v2 production install", { seconds: 300 });
    special.set("v2 qa install", { seconds: 400, result: { status: "failed", error: "No" } });
    const rollbackPolicy = { job: null, delaySeconds: 120, to };
    await ship("v2", { environments: ["production", "qa"], mode: "parallel", rollbackPolicy });
    await t.pass(1);
    await ship("v3");
    await t.pass(20);
    expect(installed).toEqual({ production: ["v1", "v2", "v3"], qa: ["v2", "v1"] });
  });

  test("is not called off by a release that only awaits approval", async () => {
    const { t, ship, fail, installed, live } = await withV1();
    fail("v2 production check");
    const bad = await ship("v2", rollingBack(120));
    await ship("v3", { approvers: [operator.name] });
    await t.pass(1);
    expect(await live()).toMatchObject({ release: { title: "v1" }, partial: { release: bad } });
    expect((await live()).notes[0].text).toMatch(/^v2 is to be rolled back at .*slipway release cancel/);
    await t.pass(5);
    expect(installed.production).toEqual(["v1", "v2", "v1"]);
  });
});

describe("a rollback", () => {
  test.each([[["production"]], [["production", "qa"]]])(
    "of a release to %j goes ahead of a queued one",
    async (environments) => {
      const { t, ship, fail, installed, live } = await withV1({ concurrency: { group: "catalog" } });
      fail("v2 production check");
      await ship("v2", { ...rollingBack(), environments });
      await ship("v3");
      await t.pass(5);
      expect(installed.production).toEqual(["v1", "v2", "v1", "v3"]);
      expect((await live()).release.title).toBe("v3");
    },
  );

  test("of two environments does not cancel its other half", async () => {
    const both = { environments: ["qa", "production"] };
    const { t, ship, fail, installed } = await withV1({ concurrency: { group: "g", cancel_in_progress: true } }, both);
    fail("v2 production check");
    await ship("v2", { ...rollingBack(), ...both });
    await t.pass(5);
    expect(installed).toEqual({ qa: ["v1", "v2", "v1"], production: ["v1", "v2", "v1"] });
    expect((await t.runs()).slice(-2).map(({ status }) => status)).toEqual(["succeeded", "succeeded"]);
  });

  test("restores a release that succeeded there and failed elsewhere, and names it", async () => {
    const { t, ship, fail, installed, show, live } = await withV1({}, { environments: ["qa"] });
    fail("v2 production check");
    const v2 = await ship("v2", { environments: ["qa", "production"] });
    await t.pass(2);
    fail("v3 qa check");
    const bad = await ship("v3", { ...rollingBack(), environments: ["qa"] });
    await t.pass(2);
    expect(installed.qa).toEqual(["v1", "v2", "v3", "v2"]);
    expect((await show(bad)).release.rollback.outcome).toBe("qa was rolled back to v2.");
    expect((await live("qa")).release.restores).toEqual({ id: v2, title: "v2" });
  });

  test("is reported as it stands: under way, then failed", async () => {
    const { t, ship, fail, show, live } = await withV1();
    fail("v2 production check");
    fail("v1 production install");
    const bad = await ship("v2", rollingBack());
    await t.host.clock.advance(25_000);
    expect((await show(bad)).release.rollback.outcome).toBe("production is being rolled back to v1.");
    await t.pass(1);
    expect((await show(bad)).release.rollback.outcome).toBe("The rollback of production to v1 failed.");
    expect((await live()).partial).not.toBeNull();
  });
});

test("a rerun after a rollback installs again, is not shown as rolled back, and gets a rollback of its own", async () => {
  const { t, ship, fail, installed, show } = await withV1();
  fail("v2 production check");
  const bad = await ship("v2", rollingBack());
  await t.pass(2);
  await rerun(t.control, { run: (await show(bad)).runs[0].id, repeat: "failed-jobs", actor: operator });
  await t.host.clock.advance(15_000);
  expect(installed.production).toEqual(["v1", "v2", "v1", "v2"]);
  expect((await show(bad)).release.rollback).toBeNull();
  await t.pass(2);
  expect(installed.production).toEqual(["v1", "v2", "v1", "v2", "v1"]);
});

test("a rerun that was asked for while the rollback ran waits for it, and installs again", async () => {
  const { t, ship, fail, special, installed, show, live } = await withV1();
  fail("v2 production check");
  const bad = await ship("v2", rollingBack());
  await t.host.clock.advance(20_000);
  special.clear();
  await rerun(t.control, { run: (await show(bad)).runs[0].id, repeat: "failed-jobs", actor: operator });
  await t.pass(2);
  expect(installed.production).toEqual(["v1", "v2", "v1", "v2"]);
  expect(await live()).toMatchObject({ release: { id: bad }, partial: null });
});

test("two releases that overlap leave the environment partial", async () => {
  const { t, ship, live } = await withV1();
  await ship("v2");
  await ship("v3");
  await t.pass(2);
  expect((await live()).partial).not.toBeNull();
  await ship("v4");
  await t.pass(2);
  expect(await live()).toMatchObject({ release: { title: "v4" }, partial: null });
});

test("the approver of an older release is warned, and refused if the environment has changed since they looked", async () => {
  const { t, ship, show, call } = await withV1();
  const older = await ship("v2", { approvers: [operator.name] });
  const before = await show(older);
  expect(before.warnings).toEqual([]);
  await ship("v3");
  await t.pass(2);
  const after = await show(older);
  expect(after.warnings).toEqual([expect.stringMatching(/production holds v3, which is newer.*backwards/)]);
  const approve = (seen: string) => call(releaseRoutes.approveRelease, { release: older, seen });
  await expect(approve(before.state)).rejects.toThrow("has changed");
  expect((await approve(after.state)).release.status).not.toBe("pending_approval");
});

test("a rerun keeps to the launch mode", async () => {
  const { t, text, call } = await releaseTeam();
  const order = { project: PROJECT, name: "ship", inputs: { version: "v1" }, environments: ["production"] };
  const [{ id }] = (await call(blueprintRoutes.runBlueprint, order)).runs;
  await t.ended(id);
  await saveBlueprint(t.control, { project: PROJECT, name: "ship", text, mode: "release-only" }, operator);
  await expect(rerun(t.control, { run: id, repeat: "all", actor: operator })).rejects.toThrow("is release-only");
});

test("a run outside a release takes the live release's place", async () => {
  const { t, call, live } = await withV1();
  const order = { project: PROJECT, name: "ship", inputs: { version: "v9" }, environments: ["production"] };
  const [{ id }] = (await call(blueprintRoutes.runBlueprint, order)).runs;
  await t.ended(id);
  expect(await live()).toMatchObject({ release: { title: "v1" }, replacedBy: id });
});

test("a rerun of an earlier environment does not hold back a later one that is ahead of it in their group", async () => {
  const { t, ship, special, show } = await releaseTeam({ concurrency: { group: "catalog" } });
  special.set("v2 production install", { seconds: 120 });
  const id = await ship("v1", { environments: ["qa", "production"] });
  await ship("v2");
  await t.pass(1);
  await rerun(t.control, { run: (await show(id)).runs[0].id, repeat: "all", actor: operator });
  await t.pass(5);
  expect((await show(id)).release.status).toBe("succeeded");
});

test("a release that recovers in one environment says that the other is still rolled back", async () => {
  const both = { environments: ["qa", "production"] };
  const { t, ship, fail, special, show } = await withV1({}, both);
  fail("v2 production check");
  const id = await ship("v2", { ...rollingBack(), ...both });
  await t.pass(3);
  special.clear();
  await t.ended((await rerun(t.control, { run: (await show(id)).runs[1].id, repeat: "all", actor: operator })).id);
  expect((await show(id)).warnings).toEqual([expect.stringMatching(/^The rollback of qa has not been undone/)]);
});

test("a release whose blueprint has a key that 0.1.0 ignored is still rolled back to", async () => {
  const { t, text, ship, fail, installed } = await withV1();
  const { latest } = await getBlueprint(t.control, { project: PROJECT, name: "ship" });
  await saveBlueprint(t.control, { project: PROJECT, name: "ship", text: `${text}# corrected\n` }, operator);
  await t.control.blobs.put(BlobKeys.blueprint(latest.content), Buffer.from(`${text}approvers: [kim]\n`));
  await expect(ship("v2", { version: 1 })).rejects.toThrow(/approvers/);
  fail("v3 production check");
  await ship("v3", rollingBack());
  await t.pass(5);
  expect(installed.production).toEqual(["v1", "v3", "v1"]);
});
