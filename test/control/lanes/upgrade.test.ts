import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { releaseRoutes } from "../../../lib/api/routes/releases.js";
import { sweep } from "../../../lib/control/flow/sweep.js";
import { rollBackStage } from "../../../lib/control/operations/rollback.js";
import { createRelease } from "../../../lib/control/releases/create.js";
import { at, failing, operator, team } from "../support/team.js";

// What version 0.1.0 stored of four pipelines, each named after what befell its revision 2, and of a release whose
// rollback failed. Never edit it.
const stored = JSON.parse(readFileSync(join(import.meta.dirname, "fixtures", "0.1.0.json"), "utf8"));

async function upgraded({ swept = false } = {}) {
  const t = team({ start: stored.now + 1000 });
  for (const [partition, sort, value] of stored.records) await t.host.records.put({ partition, sort }, value, 0);
  for (const [key, text] of stored.blobs) await t.host.blobs.put(key, Buffer.from(text));
  if (swept) await sweep(t.control);
  return t;
}

test.each([
  ["failed-rollback", 2, 1, /^The rollback to #1 failed; #1 is partly deployed.*; Blocked for a rollback\. `slipway/],
  ["rolled-back", 1, undefined, /^production was rolled back to #1; Blocked/],
  ["baking", 1, 2, /^#2 is partly deployed: it was cancelled after Deploy started$/],
  ["rejected", 1, undefined, /^#2 failed, and changed nothing$/],
])("the stage of %s tells what it holds", async (pipeline, live, partial, said) => {
  const stage = await (await upgraded()).stage("production", pipeline);
  expect([stage.live?.revision, stage.partial?.revision]).toEqual([live, partial]);
  expect(stage.notes.map(({ text }) => text).join("; ")).toMatch(said);
});

test.each([false, true])("rollbacks go to what was good (swept: %s)", async (swept) => {
  const t = await upgraded({ swept });
  const rollBack = (pipeline: string) => rollBackStage(t.control, { ...at("production"), pipeline });
  for (const pipeline of ["failed-rollback", "baking"])
    expect(await t.ended((await rollBack(pipeline)).id)).toMatchObject({ status: "succeeded", revision: 1 });
  await expect(rollBack("rolled-back")).rejects.toThrow("succeeded there: 1, 2 (rolled back)");
});

test.each([false, true])(
  "a release's failed rollback reads so, and it can still go back (swept: %s)",
  async (swept) => {
    const t = await upgraded({ swept });
    const call = (route: any, input = {}) => route.handle(t.control, input, operator, ["admin"], { roles: ["admin"] });
    const { releases } = await call(releaseRoutes.listReleases, { limit: 10 });
    expect(releases[1].rollback.outcome).toBe("The rollback of production failed.");
    expect((await call(releaseRoutes.listLiveReleases)).live).toMatchObject([
      { release: { title: "v1" }, partial: { release: releases[0].id } },
    ]);

    t.host.script = failing("check", { times: 1 });
    await createRelease(t.control, { ...releases[1], id: undefined, restores: undefined, title: "v3" }, operator);
    await t.pass(2);
    expect((await call(releaseRoutes.listLiveReleases)).live).toMatchObject([
      { release: { restores: { title: "v1" } }, partial: null },
    ]);
  },
);
