import { describe, expect, test } from "vitest";
import { isoTime } from "../../../lib/base/time.js";
import { cancelRun } from "../../../lib/control/flow/cancel.js";
import { deployCommit } from "../../../lib/control/operations/push.js";
import { supersedeRun } from "../../../lib/control/operations/stages.js";
import { approval, image, pipeline, script, stage } from "../support/pipelines.js";
import { failing, operator, REPOSITORY, team } from "../support/team.js";

describe("a stage", () => {
  test("holds one revision at a time, while the next stage holds another", async () => {
    const t = team({ script: () => ({ seconds: 60 }) });
    const [first, second] = [await t.push(pipeline()), await t.push()];
    const since = isoTime(t.host.clock.now());
    await t.pass(0.5);
    expect(await t.run(second)).toMatchObject({
      status: "queued",
      waiting: { reason: `Queued for staging behind revision 1 (run ${first})`, since },
    });

    await t.pass(1);
    expect([(await t.stage("staging")).inFlight?.revision, (await t.stage("production")).inFlight?.revision]).toEqual([
      2, 1,
    ]);
    await t.ended(second);
    expect(await t.stage("production")).toMatchObject({
      live: { revision: 2 },
      history: [{ revision: 1 }],
      inFlight: null,
    });
  });

  test("finishes what has started, then takes the newest, which names those that it superseded", async () => {
    const t = team();
    const ids = [await t.push(pipeline()), await t.push(), await t.push(), await t.push()];
    expect(await t.ended(ids[3]!)).toMatchObject({ status: "succeeded", superseded: [2, 3] });
    expect((await t.runs()).map(({ status, error }) => error ?? status)).toEqual([
      "succeeded",
      "Superseded by revision 3",
      "Superseded by revision 4",
      "succeeded",
    ]);
    expect(await t.deployed("staging")).toEqual(["1 Deploy", "4 Deploy"]);
  });

  test("that fails stops its revision, and not the next", async () => {
    const t = team({ script: failing("Deploy", { times: 1 }) });
    const [first, second] = [await t.push(pipeline()), await t.push()];
    expect(await t.ended(first)).toMatchObject({ status: "failed", error: "Deploy failed: Scripted failure" });
    expect((await t.ended(second)).status).toBe("succeeded");
    expect(await t.deployed("production")).toEqual(["2 Deploy"]);
  });

  test("lets a failed step's running siblings finish, withdraws its approvals and starts nothing new", async () => {
    const t = team({ script: (job) => (job.jobKey === "Slow" ? { seconds: 90 } : failing("Bad")(job)) });
    const steps = [
      script("Slow"),
      script("Next"),
      script("Bad", { goes_after: [] }),
      approval("Ask", { goes_after: [] }),
    ];
    const { jobs, approvals } = await t.ended(await t.push(pipeline({ stages: [stage("staging")], steps })));
    expect(jobs.map(({ status }) => status)).toEqual(["succeeded", "skipped", "failed", "cancelled"]);
    expect(approvals).toMatchObject([{ status: "withdrawn" }]);
  });
});

describe("an older commit never lands over a newer one", () => {
  test("when its build was slow", async () => {
    const t = team({ script: ({ stage }) => ({ seconds: stage === null && t.host.calls.length === 1 ? 600 : 10 }) });
    const slow = await t.push(pipeline({ artifacts: image() }));
    await t.release();
    expect(await t.ended(slow)).toMatchObject({ status: "superseded", error: "Superseded by revision 2" });
    expect(await t.deployed("staging")).toEqual(["2 mirror-image", "2 Deploy"]);
  });

  test("when its webhook is late, or comes again", async () => {
    const t = team();
    const [older, newer] = [t.delivery(t.commit(pipeline())), t.delivery(t.commit())];
    await t.ended((await t.deliver(newer))!);
    for (const push of [older, newer, { ...newer, delivery: "again" }]) expect(await t.deliver(push)).toBeUndefined();
  });

  test("when it is asked for by hand", async () => {
    const t = team();
    const older = t.commit(pipeline());
    await t.release();
    await expect(
      deployCommit(t.control, { project: REPOSITORY, name: "api", ref: older, actor: operator }),
    ).rejects.toThrow(/older than what api has accepted.*slipway rollback/);
  });

  test("when it was force-pushed, and the branch has been rewritten again since", async () => {
    const t = team();
    const late = t.delivery(t.commit(pipeline()), { forced: true });
    const kept = t.commit();
    await t.release();
    t.host.git.reset(REPOSITORY, kept);
    expect(await t.deliver(late)).toBeUndefined();
  });

  test("when a force-push threw it away before its webhook came", async () => {
    const t = team();
    const { sha } = await t.release(pipeline());
    const thrownAway = t.delivery(t.commit());
    t.host.git.reset(REPOSITORY, sha!);
    await t.deliver(t.delivery(sha!, { forced: true }));
    expect(await t.deliver(thrownAway)).toBeUndefined();
  });
});

test("a force-push is a new revision, even to an earlier commit", async () => {
  const t = team();
  const [first, second] = [await t.release(pipeline()), await t.release()];
  t.host.git.reset(REPOSITORY, first.sha!);
  const back = await t.ended((await t.deliver(t.delivery(first.sha!, { forced: true })))!);
  expect(back).toMatchObject({ status: "succeeded", revision: 3, sha: first.sha });
  expect(await t.deliver(t.delivery(second.sha!))).toBeUndefined();
});

test("a commit is deployed without a push, and its late webhook adds nothing", async () => {
  const t = team();
  await t.release(pipeline());
  const sha = t.commit();
  const request = { project: REPOSITORY, name: "api", ref: "main", actor: operator, reason: "No webhook came" };
  const { id } = await deployCommit(t.control, request);
  expect(await t.ended(id)).toMatchObject({ status: "succeeded", revision: 2, sha });
  expect((await t.audit({ run: id }))[0]).toMatchObject({
    type: "run_started",
    actor: operator,
    reason: "No webhook came",
  });
  expect(await t.deliver(t.delivery(sha))).toBeUndefined();
});

test("an artifact is built again only when what it is built from has changed", async () => {
  const t = team();
  const reused = async (files: Record<string, string>) => (await t.release(files)).jobs[0]!.reused;
  expect(await reused(pipeline({ artifacts: image({ rebuild_when_changed: ["/app"] }) }))).toBe(false);
  expect(await reused({ "apple/readme": "elsewhere" })).toBe(true);
  expect(await reused({ "app/main": "changed" })).toBe(false);
});

describe("a run that waits for an approval", () => {
  const files = pipeline({ steps: [approval(), script("Deploy")], stages: [stage("production")] });

  test("shows who is queued behind it, and is superseded in one action", async () => {
    const t = team();
    const first = await t.push(files);
    await expect(supersedeRun(t.control, first, operator)).rejects.toThrow(
      "No newer revision is queued for production",
    );
    const second = await t.push();
    expect((await t.run(first)).queuedBehind).toEqual([{ run: second, revision: 2 }]);

    await supersedeRun(t.control, first, operator, "stale");
    expect(await t.ended(first)).toMatchObject({
      status: "superseded",
      error: `Superseded by revision 2, as ${operator.name} asked: stale`,
      approvals: [{ status: "withdrawn" }],
    });
    expect(await t.ended(second, { approve: true })).toMatchObject({ status: "succeeded", superseded: [1] });
    expect(await t.deployed("production")).toEqual(["2 Deploy"]);
  });

  test("is not held up by a queued run that is cancelled", async () => {
    const t = team();
    const [first, second] = [await t.push(files), await t.push()];
    await cancelRun(t.control, second, operator);
    expect((await t.ended(second)).status).toBe("cancelled");
    expect((await t.run(first)).queuedBehind).toEqual([]);
  });
});

test("one pipeline's broken file is a failed run for it alone", async () => {
  const t = team();
  await t.push({ ...pipeline({ steps: [script("Deploy", { goes_after: ["Nowhere"] })] }), ...pipeline({}, "web") });
  await t.pass(1);
  expect(await t.runs()).toMatchObject([
    {
      name: "api",
      status: "failed",
      error: expect.stringMatching(/^\.slipway\/api\/pipeline\.yaml:\d+:\d+: .*Nowhere/),
    },
    { name: "web", status: "succeeded" },
  ]);
  expect((await t.release(pipeline())).revision).toBe(2);
});
