import { describe, expect, test } from "vitest";
import { cancelRun } from "../../../lib/control/flow/cancel.js";
import { rerun } from "../../../lib/control/operations/rerun.js";
import { bypassBlockers, rollForward, switchBlocker } from "../../../lib/control/operations/stages.js";
import { literal } from "../../../lib/plan/value.js";
import { approval, blueprint, image, pipeline, script, stage } from "../support/pipelines.js";
import { at, failing, launchBlueprint, operator, type Team, team } from "../support/team.js";

const byPeople = async (t: Team) =>
  (await t.audit()).flatMap(({ actor, type, reason }) =>
    actor.kind === "user" && type !== "run_ended" ? `${type}: ${reason}` : [],
  );

describe("cancel", () => {
  test("stops the running step, skips the rest and promotes nothing", async () => {
    const t = team({ script: () => ({ seconds: 600 }) });
    const id = await t.push(pipeline({ steps: [script("Deploy"), script("Check")] }));
    await cancelRun(t.control, id, operator, "Wrong commit");
    expect(await t.run(id)).toMatchObject({ status: "running", cancelling: true });

    const { status, jobs } = await t.ended(id);
    expect([status, ...jobs.map((job) => job.status)]).toEqual([
      "cancelled",
      "cancelled",
      "skipped",
      "skipped",
      "skipped",
    ]);
    expect(await t.stage("staging")).toMatchObject({
      inFlight: null,
      live: null,
      failed: { revision: 1 },
      blockers: [],
    });
    expect(await byPeople(t)).toEqual([`run_cancel_requested: Cancelled by ${operator.name}: Wrong commit`]);
    await expect(cancelRun(t.control, id, operator)).rejects.toThrow("already ended: it is cancelled");
  });

  test("gives a step that is polling one call to stop what it started", async () => {
    const polling = { status: "polling", state: literal("rollout-7"), delaySeconds: 3600 } as const;
    const t = team({ script: ({ phase }) => (phase === "abort" ? undefined : { result: polling }) });
    const id = await t.push(pipeline());
    await t.pass(1);
    await cancelRun(t.control, id, operator);
    expect((await t.ended(id)).endedAt).toBe("2026-01-05T09:01:10.000Z");
    expect(t.host.calls).toMatchObject([{ phase: "start" }, { phase: "abort", state: polling.state }]);
  });
});

describe("after a failure in production", () => {
  async function failed() {
    const t = team({ script: failing("Check", { times: 1, stage: "production" }) });
    const { id } = await t.ended(await t.push(pipeline({ steps: [script("Deploy"), script("Check")] })));
    return { t, id };
  }

  test.each([
    ["failed-stage", ["production Deploy", "production Check"]],
    ["failed-jobs", ["production Check"]],
    ["all", ["staging Deploy", "staging Check", "production Deploy", "production Check"]],
  ] as const)("repeating %s runs %j", async (repeat, expected) => {
    const { t, id } = await failed();
    const again = await t.ended((await rerun(t.control, { run: id, repeat, actor: operator, reason: "Flaky" })).id);
    expect(again).toMatchObject({ status: "succeeded", revision: 1, cause: { of: id } });
    expect(t.host.calls.slice(4).map(({ stage, jobKey }) => `${stage} ${jobKey}`)).toEqual(expected);
    const retried = (await t.audit()).filter(({ type }) => type === "stage_retried");
    expect(retried).toMatchObject(repeat === "failed-stage" ? [{ stage: "production", reason: "Flaky" }] : []);
  });

  test("a retry is refused once a newer revision has run there", async () => {
    const { t, id } = await failed();
    const retry = (run: string) => rerun(t.control, { run, repeat: "failed-stage", actor: operator });
    const newer = await t.push();
    await expect(retry(newer)).rejects.toThrow("has not ended");
    await t.ended(newer);
    await expect(retry(newer)).rejects.toThrow("no stage to retry");
    await expect(retry(id)).rejects.toThrow("Revision 2 has since run in production");
  });
});

test("a retry of a cancelled stage is promoted on success", async () => {
  const t = team({ script: () => ({ seconds: 60 }) });
  const id = await t.push(pipeline());
  await cancelRun(t.control, id, operator);
  await t.ended(id);
  await t.ended((await rerun(t.control, { run: id, repeat: "failed-stage", actor: operator })).id);
  expect((await t.stage("production")).live?.revision).toBe(1);
});

test("stopped promotions let the running revision finish, and queue the rest until they are resumed", async () => {
  const t = team();
  const [running, queued] = [await t.push(pipeline()), await t.push()];
  await switchBlocker(t.control, "stop", at("staging", "Freeze"));
  await expect(switchBlocker(t.control, "stop", at("staging"))).rejects.toThrow("already stopped");
  await expect(switchBlocker(t.control, "unblock", at("staging"))).rejects.toThrow("No rollback block stands");
  await expect(switchBlocker(t.control, "stop", at("prod"))).rejects.toThrow("Its stages are: staging, production");
  expect((await t.ended(running)).status).toBe("succeeded");
  expect((await t.waiting(queued)).waiting).toMatchObject({
    reason: `Promotions to staging were stopped by ${operator.name}: Freeze`,
    since: "2026-01-05T09:00:00.000Z",
  });

  await switchBlocker(t.control, "resume", at("staging", "Thaw"));
  expect((await t.run(queued)).status).toBe("running");
  expect(await byPeople(t)).toEqual(["promotions_stopped: Freeze", "promotions_resumed: Thaw"]);
});

test("a bypass takes one revision through the blockers and the window, and leaves them and the approvals in place", async () => {
  const t = team();
  const stages = [stage("production", { deployment_time_window: "PACIFIC_WORKING_HOURS" })];
  const id = await t.push(pipeline({ stages, steps: [approval(), script("Deploy")] }));
  await switchBlocker(t.control, "stop", at("production", "Freeze"));
  await t.pass(1);
  await bypassBlockers(t.control, id, operator, "Security fix");
  expect((await t.waiting(id)).waiting?.reason).toBe("Waiting for approval: Sign off");
  await expect(bypassBlockers(t.control, id, operator, "Again")).rejects.toThrow("not waiting to enter a stage");
  expect(await byPeople(t)).toEqual(["promotions_stopped: Freeze", "blockers_bypassed: Security fix"]);

  await t.ended(id, { approve: true });
  expect((await t.waiting(await t.push())).waiting?.reason).toContain("stopped");
  expect(await t.deployed("production")).toEqual(["1 Deploy"]);
});

test("a roll-forward takes a built revision straight to a stage", async () => {
  const t = team();
  await t.release(pipeline({ artifacts: image() }));
  for (const name of ["staging", "production"]) await switchBlocker(t.control, "stop", at(name));
  const forward = (revision: number) => rollForward(t.control, { ...at("production", "Fixes the outage"), revision });
  const id = await t.push();
  await expect(forward(2)).rejects.toThrow("has not passed its review and its builds");
  await t.waiting(id);

  await t.ended((await forward(2)).id);
  expect([(await t.stage("staging")).live?.revision, (await t.stage("production")).live?.revision]).toEqual([1, 2]);
  expect(await byPeople(t)).toContain("stage_rolled_forward: Fixes the outage");
  await expect(forward(1)).rejects.toThrow("Revision 2 has already run in production");
});

describe("a blueprint's concurrency group", () => {
  const grouped = (more = {}) => blueprint({ install: [] }, { concurrency: { group: "catalog", ...more } });
  const startsOf = (t: Team) =>
    t.host.calls.map(({ run, startedAt }) => [run, (startedAt - t.host.calls[0]!.startedAt) / 1000]);
  async function launch(t: Team, text: string, environments?: string[]) {
    const ids = await launchBlueprint(t.control, text, environments);
    await t.host.clock.settle();
    return ids;
  }

  test("is first in, first out, and holds up no other group", async () => {
    const t = team();
    const [a, b, c] = [
      ...(await launch(t, grouped())),
      ...(await launch(t, grouped())),
      ...(await launch(t, grouped())),
    ];
    const [other] = await launch(t, grouped({ group: "other" }));
    expect((await t.run(c!)).waiting?.reason).toBe(`Queued for the concurrency group catalog behind run ${b}`);
    await t.ended(c!);
    expect(startsOf(t)).toEqual([
      [a, 0],
      [other, 0],
      [b, 10],
      [c, 20],
    ]);
  });

  test("with cancel_in_progress cancels the holder and waits for its clean-up, but spares its own launch", async () => {
    const t = team({ script: () => ({ seconds: 60 }) });
    const [holder] = await launch(t, grouped({ cancel_in_progress: true }));
    const [east, west] = await launch(t, grouped({ cancel_in_progress: true }), ["east", "west"]);
    await t.ended(west!);
    expect((await t.runs()).map(({ status }) => status)).toEqual(["cancelled", "succeeded", "succeeded"]);
    expect((await t.run(holder!)).error).toContain(`Cancelled by run ${east}`);
    expect(startsOf(t)).toEqual([
      [holder, 0],
      [east, 23],
      [west, 83],
    ]);
  });
});

test("a blueprint's rerun --failed repeats the failed job and what follows it", async () => {
  const t = team({ script: failing("test", { times: 1 }) });
  const [id] = await launchBlueprint(
    t.control,
    blueprint({ build: [], lint: [], test: ["build"], ship: ["test", "lint"] }),
  );
  await t.ended(id!);
  const again = await t.ended((await rerun(t.control, { run: id!, repeat: "failed-jobs", actor: operator })).id);
  expect(again.status).toBe("succeeded");
  expect(t.host.calls.filter(({ run }) => run === again.id).map(({ jobKey }) => jobKey)).toEqual(["test", "ship"]);
});
