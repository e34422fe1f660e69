import { describe, expect, test } from "vitest";
import { abandonRun, cancelRun } from "../../../lib/control/flow/cancel.js";
import { reconcile } from "../../../lib/control/flow/reconcile.js";
import { applyToLane, entryFor, stageLane } from "../../../lib/control/lanes/store.js";
import { rerun } from "../../../lib/control/operations/rerun.js";
import { rollBackStage } from "../../../lib/control/operations/rollback.js";
import { switchBlocker } from "../../../lib/control/operations/stages.js";
import { getRun } from "../../../lib/control/runs/runs.js";
import { resumeRun } from "../../../lib/local/resume.js";
import { once } from "../../support/faults.js";
import { LaptopHost, type LocalProcess } from "../../support/simulated-host.js";
import { approval, blueprint, pipeline, script, stage } from "../support/pipelines.js";
import { at, failing, launchBlueprint, operator, Team, team } from "../support/team.js";

describe("on AWS", () => {
  const stages = [stage("production")];

  test.each(["run", "stage"])(
    "a %s execution that is stopped from the console ends its run, and frees the stage after the clean-up",
    async (kind) => {
      const t = team({ script: () => ({ seconds: 600 }) });
      const [stopped, next] = [await t.push(pipeline({ stages })), await t.push()];
      await t.host.engine.stop(
        t.host.runningExecutions().find(({ run, machine }) => run === stopped && machine.includes(`-${kind}-`))!,
      );

      expect(await t.ended(stopped)).toMatchObject({
        status: "cancelled",
        error: expect.stringContaining("stopped outside Slipway"),
      });
      expect((await t.ended(next)).status).toBe("succeeded");
      const [first, second] = t.host.calls;
      expect(first!.endedAt! - first!.startedAt).toBeLessThan(120_000);
      expect(second!.startedAt).toBeGreaterThanOrEqual(first!.endedAt!);
    },
  );

  test("a runner that dies fails its job, is not run again, and frees the stage", async () => {
    const t = team();
    const [lost, next] = [await t.push(pipeline({ stages })), await t.push()];
    t.host.killRunners();
    expect((await t.ended(lost)).error).toContain("The runner was lost");
    await t.ended(next);
    expect(await t.deployed("production")).toEqual(["1 Deploy", "2 Deploy"]);
  });

  test("a runner that goes silent is given up, and stopped", async () => {
    const t = team({ script: () => ({ hangs: true }) });
    expect((await t.ended(await t.push(pipeline({ stages })))).error).toContain(
      "nothing was heard from it for 240 seconds",
    );
    expect(t.host.calls[0]!.endedAt).toBeDefined();
  });

  test("a job that finds no capacity says so, and starts when there is some", async () => {
    const t = team();
    t.host.busy = "CodeBuild is at its limit";
    const id = await t.push(pipeline({ stages }));
    await t.pass(3);
    expect((await t.run(id)).jobs).toMatchObject([{ status: "queued", error: "CodeBuild is at its limit" }]);
    t.host.busy = undefined;
    expect((await t.ended(id)).status).toBe("succeeded");
  });

  test("a job's time in the queue is bounded, over refusals and a queued runner together", async () => {
    const t = team();
    const stopped: string[] = [];
    t.host.busy = "The queue is full";
    Object.assign(t.control.compute, { queueLimitMs: 6 * 60_000 });
    const refused = await t.ended(await t.push(pipeline({ stages })));
    expect(refused.jobs).toMatchObject([{ error: "The job found no runner in 6 minutes: The queue is full" }]);

    const id = await t.push(pipeline({ stages }));
    await t.pass(4);
    t.control.compute.start = async () => ({ handle: "waiting" });
    t.control.compute.inspect = async () => ({ state: "pending", reason: "Behind others" });
    t.control.compute.stop = async (handle) => void stopped.push(handle);
    await t.pass(4);
    expect([(await t.run(id)).jobs, stopped]).toMatchObject([
      [{ status: "failed", error: "The job found no runner in 6 minutes: Behind others" }],
      ["waiting"],
    ]);
  });

  test("a passing fault that ends five runners in a row fails the job", async () => {
    const t = team();
    let starts = 0;
    t.control.compute.start = async () => ({ handle: `stillborn-${++starts}` });
    t.control.compute.inspect = async () => ({ state: "gone", reason: "i/o timeout", passing: true });
    const id = await t.push(pipeline({ stages }));
    await t.pass(10);
    expect([starts, (await t.run(id)).jobs]).toMatchObject([
      5,
      [{ error: "The runner never started, in 5 tries: i/o timeout" }],
    ]);
  });

  test("a claim that overtakes the record of its runner's start is checked against that runner", async () => {
    const t = team();
    const { compute } = t.control;
    const checked: string[] = [];
    let claimed: Promise<unknown> | undefined;
    compute.identities = { areNeededFor: () => true, check: async (handle) => void checked.push(handle) };
    compute.start = async ({ ticket }) => {
      claimed = t.host.broker(() => t.control).claim({ ticket, key: "key" }, "proof");
      await t.host.clock.sleep(2000);
      return { handle: "slow" };
    };
    await t.push(pipeline({ stages }));
    await t.pass(0.2);
    expect([await claimed, checked]).toMatchObject([{ phase: "start" }, ["slow"]]);
  });

  test("a runner that a passing fault ends before its claim is replaced, and one that had begun is not", async () => {
    const t = team({ script: () => ({ seconds: 600 }) });
    const { compute } = t.control;
    const { start, inspect } = compute;
    const reason = "Timeout waiting for network interface provisioning to complete";
    let starts = 0;
    compute.start = async (request) => (++starts === 1 ? { handle: "stillborn" } : start(request));
    compute.inspect = async (handle) => ({ ...(await inspect(handle)), reason, passing: true });
    const id = await t.push(pipeline({ stages }));
    await t.pass(3);
    expect([starts, (await t.run(id)).jobs]).toMatchObject([2, [{ status: "running" }]]);

    t.host.killRunners();
    expect((await t.ended(id)).jobs).toMatchObject([{ status: "failed", error: `The runner was lost: ${reason}` }]);
    expect(starts).toBe(2);
  });

  test.each(["admit", "enter", "job"])("a late %s call does not displace the token of its retry", async (op) => {
    const t = team({ script: () => ({ seconds: 120 }) });
    const concurrency = { group: "one" };
    const launch = async () =>
      op === "admit"
        ? (await launchBlueprint(t.control, blueprint(undefined, { concurrency })))[0]!
        : t.push(pipeline({ stages }));
    await launch();
    await t.host.clock.settle();
    t.host.faults = once(
      { kind: "late", ms: 30_000 },
      (call, [payload]) => call === "orchestrator.invoke" && payload.op === op,
    );
    expect((await t.ended(await launch())).status).toBe("succeeded");
  });

  test("a request that is written after its run has ended is withdrawn", async () => {
    const t = team();
    t.host.faults = once(
      { kind: "slow", ms: 30_000 },
      (call, [key]) => call === "records.put" && key.partition === "open-approvals",
    );
    const id = await t.push(pipeline({ stages, steps: [approval()] }));
    await abandonRun(t.control, await getRun(t.control, id));
    await t.pass(0.5);
    expect(await t.requests(id)).toHaveLength(1);
    await t.pass(1);
    expect(await t.run(id)).toMatchObject({ status: "failed", approvals: [{ status: "withdrawn" }] });
  });

  test("a lock that a run left behind is freed by the next one to need it", async () => {
    const t = team();
    const ended = await getRun(t.control, (await t.release(pipeline({ stages }))).id);
    await applyToLane(t.control, stageLane(ended, "production"), { type: "arrive", entry: entryFor(t.control, ended) });
    expect((await t.stage("production")).inFlight?.run).toBe(ended.id);
    await t.release();
  });

  test("a run that a late write has put back in a queue is not shown there, and supersedes nobody", async () => {
    const t = team({ script: failing("Deploy", { times: 1 }) });
    const [failed, cancelled] = [await t.push(pipeline({ stages })), await t.push()];
    await cancelRun(t.control, cancelled, operator);
    await t.ended(failed);
    const ghost = await getRun(t.control, cancelled);
    await applyToLane(t.control, stageLane(ghost, "production"), {
      type: "arrive",
      entry: entryFor(t.control, ghost),
      held: true,
    });
    expect((await t.stage("production")).queued).toEqual([]);
    const retry = await rerun(t.control, { run: failed, repeat: "failed-stage", actor: operator });
    expect((await t.ended(retry.id)).status).toBe("succeeded");
  });

  test("a run whose record cannot be read does not take its neighbour down", async () => {
    const t = team();
    const [healthy, damaged] = [await t.push(pipeline()), await t.push()];
    const record = (await t.host.records.get({ partition: "runs", sort: damaged }))!;
    await t.host.records.put(record, { format: 99, data: {} }, record.version);
    await t.pass(1);
    expect(await t.run(healthy)).toMatchObject({ status: "succeeded", endedAt: "2026-01-05T09:00:20.000Z" });
    expect(t.host.errors.splice(0)).toMatchObject([{ message: expect.stringContaining("has format 99") }]);
  });

  test.each(["is spared", "does not answer"])("an alarm is heeded while the engine %s", async (how) => {
    const t = team({ script: () => ({ seconds: 600 }) });
    const id = await t.push(pipeline({ stages: [stage("production", { auto_rollback_alarm_name: "errors" })] }));
    t.host.alarms.set("errors", "ALARM");
    t.host.faults = once({ kind: "fail" }, (call) => call === "engine.status");
    const asksEngine = () => how === "does not answer";
    await reconcile(t.host.invocation(), { run: () => true, releases: true, asksEngine }).catch(() => {});
    expect((await t.run(id)).cancelling).toBe(true);
  });
});

describe("on a laptop, when a process dies", () => {
  const gated = pipeline({ stages: [stage("production")], steps: [script("Migrate"), approval(), script("Deploy")] });

  function laptop() {
    const t = new Team(new LaptopHost({ reconcileMs: 500 }));
    return { t, first: t.host.spawn(), second: t.host.spawn() };
  }
  const resume = async (process: LocalProcess, id: string) =>
    void (await resumeRun(process, id)).moving.catch(() => {});

  test("its group is freed within a second, and a resume queues for it again", async () => {
    const { t, first, second } = laptop();
    const text = blueprint({ pack: [], install: ["pack"] }, { concurrency: { group: "catalog" } });
    const [dead] = await launchBlueprint(first.control, text);
    const [waiting] = await launchBlueprint(second.control, text);
    await t.host.clock.advance(15_000);
    await expect(resume(second, dead!)).rejects.toThrow("still alive");
    first.life.kill();
    await t.host.clock.advance(1000);
    expect([(await t.run(dead!)).suspended, (await t.run(waiting!)).status]).toEqual([true, "running"]);

    await resume(t.host.spawn(), dead!);
    await t.host.clock.advance(1000);
    expect((await t.run(dead!)).waiting?.reason).toBe(`Queued for the concurrency group catalog behind run ${waiting}`);
    // The job that was running died with its process, and nobody knows how far it came.
    expect((await t.ended(dead!)).jobs).toMatchObject([
      { status: "succeeded" },
      { error: expect.stringContaining("was lost") },
    ]);
  });

  test("its stage goes on where it stood, even if promotions have been stopped, and a decision is kept for it", async () => {
    const { t, first, second } = laptop();
    const { id } = await t.waiting(await t.push(gated));
    first.life.kill();
    await t.decide(id);
    await switchBlocker(second.control, "stop", at("production"));
    await t.host.clock.advance(1000);
    expect(await t.stage("production")).toMatchObject({ inFlight: null, failed: { run: id } });

    await resume(second, id);
    expect((await t.ended(id)).status).toBe("succeeded");
    expect(await t.deployed("production")).toEqual(["1 Migrate", "1 Deploy"]);
    expect(await t.stage("production")).toMatchObject({ live: { run: id }, failed: null });
  });

  test("its half of a deployment is not completed on top of a rollback", async () => {
    const { t, first, second } = laptop();
    await t.release(gated);
    const { id } = await t.waiting(await t.push());
    first.life.kill();
    await t.host.clock.advance(1000);
    await t.ended((await rollBackStage(second.control, at("production"))).id);
    await switchBlocker(second.control, "unblock", at("production"));

    await resume(second, id);
    expect(await t.ended(id)).toMatchObject({
      status: "superseded",
      error: expect.stringContaining("Another run took over"),
    });
    expect((await t.deployed("production")).slice(2)).toEqual(["2 Migrate", "1 Migrate", "1 Deploy"]);
  });

  test("between a stage's failure and its rollback, the stage is blocked, and a resume rolls it back", async () => {
    const { t, second } = laptop();
    await t.release(pipeline({ stages: [stage("production", { rollback_on_failure: true })] }));
    t.host.script = failing("Deploy", { times: 1 });
    t.host.faults = once(
      { kind: "die-after" },
      (call, [, value]) => call === "records.put" && value.data.stages?.[0].rollback,
    );
    const id = await t.push();
    await t.pass(0.2);
    expect(await t.stage("production")).toMatchObject({ inFlight: null, blockers: [{ kind: "rollback" }] });

    await resume(second, id);
    await t.pass(0.2);
    expect(await t.deployed("production")).toEqual(["1 Deploy", "2 Deploy", "1 Deploy"]);
  });

  test("any other process can cancel its run", async () => {
    const { t, first, second } = laptop();
    const { id } = await t.waiting(await t.push(gated));
    first.life.kill();
    await cancelRun(second.control, id, operator);
    expect(await t.run(id)).toMatchObject({ status: "cancelled", approvals: [{ status: "withdrawn" }] });
    expect(t.host.runningExecutions()).toEqual([]);
  });
});

test("a server keeps a push whose synthesis fails, for as long as it does", async () => {
  const t = new Team(new LaptopHost());
  t.host.spawn();
  t.host.faults = (call) => (call === "source.tree" ? { kind: "fail" } : undefined);
  expect(await t.push(pipeline())).toBeUndefined();
  await t.pass(30);
  t.host.faults = undefined;
  await t.pass(2);
  expect(await t.runs()).toMatchObject([{ status: "succeeded" }]);
});

test("a local runner that is started twice is not taken for lost", async () => {
  const t = new Team(new LaptopHost());
  t.host.spawn();
  t.host.script = () => ({ seconds: 60 });
  t.host.faults = once({ kind: "twice" }, (call) => call === "compute.start");
  await t.release(pipeline());
  expect(await t.deployed("staging")).toEqual(["1 Deploy"]);
});
