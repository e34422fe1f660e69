import { describe, expect, test } from "vitest";
import { cancelRun } from "../../../lib/control/flow/cancel.js";
import { rerun } from "../../../lib/control/operations/rerun.js";
import { rollBackStage } from "../../../lib/control/operations/rollback.js";
import { readLog } from "../../../lib/control/runs/logs.js";
import { display, literal } from "../../../lib/plan/value.js";
import { approval, bake, pipeline, script, stage, terraform } from "../support/pipelines.js";
import { at, failing, operator, type Team, team } from "../support/team.js";

const only = (steps: object[], more = {}) => pipeline({ stages: [stage("production", more)], steps });
const calls = (t: Team, run: string) => t.host.calls.filter((call) => call.run === run);
const ran = (t: Team, run: string) => calls(t, run).map(({ jobKey }) => jobKey);
const rollBack = async (t: Team, more = {}) =>
  t.ended((await rollBackStage(t.control, { ...at("production"), ...more })).id);

describe("on_rollback", () => {
  test("is read from the target's plan, and a skipped step gives the outputs of its latest success", async () => {
    let made = 0;
    const outputs = () => ({ result: { status: "succeeded", outputs: { id: literal(`q${++made}`) } } }) as const;
    const t = team({ script: ({ jobKey }) => (jobKey === "Queue" ? outputs() : undefined) });
    const deploy = script("Deploy", { params: { commands: "use ${{ steps.Queue.id }}" } });
    const first = await t.release(
      only([
        terraform({ on_rollback: "run" }),
        script("Queue", { on_rollback: "skip" }),
        deploy,
        script("Page", { on_rollback: "only" }),
      ]),
    );
    await t.release(only([terraform(), script("Queue"), deploy]));
    const back = await rollBack(t);
    expect([ran(t, first.id), ran(t, back.id)]).toEqual([
      ["infra", "Queue", "Deploy"],
      ["infra", "Deploy", "Page"],
    ]);
    expect(display((calls(t, back.id)[1]!.work as any).params.commands)).toBe("use q2");
    expect([calls(t, first.id)[0]!.rollback, calls(t, back.id)[0]!.rollback]).toEqual([false, true]);

    // The rollback's own run is the target now, and its plan is as it was stored.
    await rollBack(t, { revision: 2 });
    expect(ran(t, (await rollBack(t, { revision: 1 })).id)).toEqual(["infra", "Deploy", "Page"]);
  });

  test("with `run`, a migration's failure counts", async () => {
    const t = team();
    await t.release(
      only([script("Migrate", { type: "DEVRAMPS:DATABASE:MIGRATE", on_rollback: "run" }), script("Deploy")]),
    );
    await t.release();
    t.host.script = failing("Migrate");
    expect(ran(t, (await rollBack(t)).id)).toEqual(["Migrate"]);
  });
});

describe("when", () => {
  const steps = [
    script("Deploy"),
    script("Page", { when: "on_failure" }),
    script("Tidy", { when: "always" }),
    script("Next"),
  ];

  test.each([
    ["nothing", "succeeded", ["Deploy", "Tidy", "Next"]],
    ["Deploy", "failed", ["Deploy", "Page", "Tidy"]],
    ["Tidy", "failed", ["Deploy", "Tidy"]],
  ])("where %s fails", async (key, status, expected) => {
    const t = team({ script: failing(key) });
    const run = await t.ended(await t.push(only(steps)));
    expect([run.status, ran(t, run.id)]).toEqual([status, expected]);
  });

  test("after a cancel only `always` runs", async () => {
    const t = team({ script: () => ({ seconds: 60 }) });
    const id = await t.push(only(steps));
    await cancelRun(t.control, id, operator);
    const { status, jobs } = await t.ended(id);
    expect([status, ...jobs.map((job) => job.status)]).toEqual([
      "cancelled",
      "cancelled",
      "skipped",
      "succeeded",
      "skipped",
    ]);
  });

  test("a clean-up script leaves no mark on its stage", async () => {
    const t = team();
    await t.release(
      only([approval(), script("Deploy"), script("Page", { when: "on_failure" })], { rollback_on_failure: true }),
    );
    const { id } = await t.waiting(await t.push());
    await t.decide(id, "rejected");
    await t.pass(1);
    expect([ran(t, id), await t.stage("production")]).toMatchObject([["Page"], { partial: null, blockers: [] }]);
  });

  test.each([
    ["an alarm", 30, 30],
    ["an alarm", 1200, 300],
    ["a failure", 1200, 300],
  ])("after %s, a rollback waits for a clean-up of %i s for %i s", async (cause, seconds, waited) => {
    const t = team();
    const guards = { auto_rollback_alarm_name: "errors", rollback_on_failure: true };
    await t.release(only([script("Deploy"), bake(10), script("Page", { when: "on_failure" })], guards));
    t.host.script = ({ jobKey }) => (jobKey === "Page" ? { seconds } : undefined);
    const { id } = await t.waiting(await t.push());
    if (cause === "an alarm") t.host.alarms.set("errors", "ALARM");
    else await t.decide(id, "rejected");
    await t.pass(30);
    const [page, back] = t.host.calls.slice(-2);
    expect([page!.jobKey, back!.jobKey, back!.rollback]).toEqual(["Page", "Deploy", true]);
    expect((back!.startedAt - page!.startedAt) / 1000 - waited).toBeOneOf([0, 3]);
  });

  test("with no rollback to wait for, a clean-up has its own time limit", async () => {
    const t = team({ script: (job) => failing("Deploy")(job) ?? { seconds: 1200 } });
    const { jobs } = await t.ended(await t.push(only(steps.slice(0, 2))));
    expect(jobs[1]!.status).toBe("succeeded");
  });

  test("rerun --failed keeps what follows a clean-up that was not needed", async () => {
    const t = team({ script: failing("Last", { times: 1 }) });
    const { id } = await t.ended(await t.push(only([...steps, script("Last")])));
    const again = await t.ended((await rerun(t.control, { run: id, repeat: "failed-jobs", actor: operator })).id);
    expect(ran(t, again.id)).toEqual(["Last"]);
  });
});

describe("retry", () => {
  const flaky = only([script("Deploy", { retry: 2, retry_delay_sec: 30 })]);

  test("tries again after the delay, each time under another idempotency token", async () => {
    const t = team({ script: failing("Deploy", { times: 2 }) });
    const run = await t.ended(await t.push(flaky));
    expect(run).toMatchObject({ status: "succeeded", jobs: [{ attempts: 3, error: null }] });
    expect(t.host.calls.map(({ startedAt }) => (startedAt - t.host.calls[0]!.startedAt) / 1000)).toEqual([0, 40, 80]);
    expect(new Set(t.host.calls.map(({ jobId }) => jobId)).size).toBe(3);
    expect((await readLog(t.control, { run: run.id, stage: 0, job: 0 })).text).toBe(
      [1, 2].map((attempt) => `Attempt ${attempt} of 3: Scripted failure. Trying again in 30 s.\n`).join(""),
    );
  });

  test("gives up after the last attempt", async () => {
    const t = team({ script: failing("Deploy") });
    expect((await t.ended(await t.push(flaky))).error).toBe("Deploy failed: Scripted failure");
    expect(t.host.calls).toHaveLength(3);
  });

  test("follows a timeout, once what was started has been stopped", async () => {
    const polling = { result: { status: "polling", state: literal(1), delaySeconds: 3600 } } as const;
    const t = team({ script: () => (t.host.calls.length === 1 ? polling : undefined) });
    expect((await t.ended(await t.push(flaky))).status).toBe("succeeded");
    expect(t.host.calls.map(({ phase }) => phase)).toEqual(["start", "abort", "start"]);
  });

  test.each(["cancel", "lost runner"])("does not follow a %s", async (what) => {
    const t = team({ script: failing("Deploy") });
    const id = await t.push(flaky);
    if (what === "cancel") await t.pass(0.25).then(() => cancelRun(t.control, id, operator));
    else t.host.killRunners();
    await t.ended(id);
    expect(t.host.calls).toHaveLength(1);
  });
});

test.each([
  [{ "infra/main.tf": "" }, /^Revision 3 is queued behind this one, and reverts this Terraform code/],
  [{ "infra/main.tf": "# other" }, /^Revision 3 is queued behind this one, and changes this Terraform code/],
  [{ README: "words" }, /^$/],
])("the approver of a Terraform plan is told what a queued revision with %j does", async (files, expected) => {
  const t = team();
  await t.release(only([terraform()]));
  t.host.script = () => ({ result: { status: "approval", context: "1 to destroy" } });
  const { id } = await t.waiting(await t.push({ "infra/main.tf": "# destroys" }));
  await t.push(files);
  await t.pass(3);
  const { warnings } = (await t.run(id)).approvals[0]!;
  expect(warnings!.join()).toMatch(expected);
  expect(t.host.published.filter(({ type }) => type === "approval_outdated").map(({ summary }) => summary)).toEqual(
    warnings,
  );
});
