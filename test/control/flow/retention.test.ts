import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { DAY } from "../../../lib/base/time.js";
import { sweep } from "../../../lib/control/flow/sweep.js";
import { buildTable } from "../../../lib/control/jobs/builds.js";
import { rollBackStage } from "../../../lib/control/operations/rollback.js";
import { openLocalHost } from "../../../lib/local/host.js";
import { sweepIfDue } from "../../../lib/local/upkeep.js";
import { once } from "../../support/faults.js";
import { temporaryFolder } from "../../support/folders.js";
import { approval, blueprint, image, pipeline, script, stage } from "../support/pipelines.js";
import { at, failing, launchBlueprint, type Team, team } from "../support/team.js";

const keepingTenDays = () =>
  team({ settings: { retentionDays: 10, approvalDays: 99 }, reconcileMs: DAY, script: () => ({ log: "Deploying\n" }) });
const days = (t: Team, count: number) => t.host.clock.advance(count * DAY);
const traces = async (t: Team, run: string) => [
  ...(await t.host.blobs.list(`runs/${run}/`)),
  ...(await t.runs()).filter(({ id }) => id === run),
  ...t.host.records.partitions().filter((name) => name.includes(run)),
];

test("an ended run goes with its plan, jobs and logs once it is old, and its audit events stay", async () => {
  const t = keepingTenDays();
  const [old] = await launchBlueprint(t.control, blueprint());
  await days(t, 2);
  const [recent] = await launchBlueprint(t.control, blueprint());
  await days(t, 7);
  expect(await sweep(t.control)).toEqual([]);
  expect(await traces(t, old!)).toContainEqual(expect.stringContaining("/logs/"));

  await days(t, 2);
  expect(await sweep(t.control)).toEqual([old]);
  expect(await traces(t, old!)).toEqual([]);
  expect((await t.run(recent!)).status).toBe("succeeded");
  expect((await t.audit()).filter(({ run }) => run === old)).toHaveLength(2);
});

test("what waits, and what a stage can roll back to, stays with its builds however old it is", async () => {
  const t = keepingTenDays();
  await t.release(
    pipeline({ artifacts: image(), stages: [stage("production")], steps: [approval(), script("Deploy")] }),
  );
  t.host.script = failing("Deploy", { times: 1 });
  const failed = await t.ended(await t.push(), { approve: true });
  await t.release();
  const waiting = await t.waiting(await t.push());
  await days(t, 40);

  expect(await sweep(t.control)).toEqual([failed.id]);
  expect(await buildTable(t.control).all()).toHaveLength(3);
  expect((await t.ended(waiting.id, { approve: true })).status).toBe("succeeded");
  expect((await t.ended((await rollBackStage(t.control, { ...at("production"), revision: 1 })).id)).status).toBe(
    "succeeded",
  );
});

test("a machine goes after 30 days without a run, and comes back when it is needed", async () => {
  const t = keepingTenDays();
  await t.release(pipeline());
  await days(t, 29);
  await sweep(t.control);
  expect(await t.host.engine.machines()).toHaveLength(3);
  await days(t, 2);
  await sweep(t.control);
  expect(await t.host.engine.machines()).toEqual([]);
  await t.release();
});

test("a sweep that is cut short is completed by the next", async () => {
  const t = keepingTenDays();
  const [id] = await launchBlueprint(t.control, blueprint());
  await days(t, 11);
  t.host.faults = once({ kind: "die-after" }, (call) => call === "records.delete");
  await expect(sweep(t.host.invocation())).rejects.toThrow("died");
  expect(await sweep(t.control)).toEqual([id]);
  expect(await traces(t, id!)).toEqual([]);
});

test("a launch that died before its run was stored leaves nothing", async () => {
  const t = keepingTenDays();
  t.host.faults = once({ kind: "die-before" }, (call, [key]) => call === "records.put" && key.partition === "runs");
  await expect(launchBlueprint(t.host.invocation(), blueprint())).rejects.toThrow("died");
  expect(await t.host.blobs.list("runs/")).not.toEqual([]);
  await days(t, 1);
  expect([await t.host.blobs.list("runs/"), t.host.records.partitions()]).toEqual([[], []]);
});

test("on a laptop, SLIPWAY_RETENTION_DAYS also clears the journal", async () => {
  const home = temporaryFolder();
  const host = await openLocalHost({ home, env: { PATH: process.env.PATH, SLIPWAY_RETENTION_DAYS: "2" } });
  onTestFinished(() => host.engine.close());
  const [id] = await launchBlueprint(host.control, blueprint());
  await expect
    .poll(() => host.engine.history(id!).map(({ ending }) => ending?.status), { timeout: 50_000 })
    .toEqual(["succeeded", "succeeded"]);

  const sweptAfter = async (count: number) => {
    await sweepIfDue({
      ...host,
      control: { ...host.control, clock: { ...host.control.clock, now: () => Date.now() + count * DAY } },
    });
    return {
      journal: host.engine.history(id!).length > 0,
      files: existsSync(join(home, "blobs", "runs", id!)),
    };
  };
  expect(await sweptAfter(0)).toEqual({ journal: true, files: true });
  expect(await sweptAfter(1.5)).toEqual({ journal: true, files: true });
  expect(await sweptAfter(3)).toEqual({ journal: false, files: false });
});
