import { describe, expect, test } from "vitest";
import { DAY } from "../../../lib/base/time.js";
import { decide } from "../../../lib/control/operations/decide.js";
import { rerun } from "../../../lib/control/operations/rerun.js";
import { rollBackStage } from "../../../lib/control/operations/rollback.js";
import { literal } from "../../../lib/plan/value.js";
import type { JobScript } from "../../support/scripted-runner.js";
import { approval, bake, image, pipeline, script, stage, terraform } from "../support/pipelines.js";
import { at, operator, team } from "../support/team.js";

const stages = [stage("production")];
const asksFirst: JobScript = ({ jobKey, phase }) =>
  jobKey !== "Deploy" && phase === "start"
    ? { result: { status: "approval", context: "1 to destroy", state: literal("the plan") } }
    : undefined;

describe.each([
  { kind: "manual", step: approval(), phases: [] },
  { kind: "terraform", step: terraform(), phases: ["start"] },
  // To the control plane, any step whose runner asks is the same as a custom one.
  { kind: "step", step: script("Custom"), phases: ["start"] },
])("a $kind approval", ({ kind, step, phases }) => {
  async function waiting(options = {}) {
    const t = team({ script: asksFirst, ...options });
    const run = await t.waiting(await t.push(pipeline({ stages, steps: [step, script("Deploy")] })));
    return { t, id: run.id, run, request: run.approvals[0]! };
  }

  test("holds the stage, however long it takes, until someone approves", async () => {
    const { t, id, run, request } = await waiting({ reconcileMs: DAY });
    expect(run.waiting).toEqual({ reason: `Waiting for approval: ${step.name}`, since: request.requestedAt });
    await t.pass(7 * 24 * 60);
    expect(t.host.calls.map(({ phase }) => phase)).toEqual(phases);
    expect(t.host.published.filter(({ type }) => type === "approval_required")).toHaveLength(1);

    await t.decide(id, "approved", "Looks right");
    expect(await t.ended(id)).toMatchObject({
      status: "succeeded",
      approvals: [{ kind, decision: { actor: operator } }],
    });
    expect(await t.audit()).toContainEqual(
      expect.objectContaining({ type: "approval_approved", actor: operator, reason: "Looks right" }),
    );
    if (kind !== "manual")
      expect(t.host.calls[1]).toMatchObject({
        phase: "approved",
        approverId: operator.name,
        state: literal("the plan"),
      });
  });

  test("fails the deployment when it is rejected", async () => {
    const { t, id } = await waiting();
    await t.decide(id, "rejected", "Not today");
    expect((await t.ended(id)).error).toBe(`${step.name} failed: Rejected by ${operator.name}: Not today`);
    expect(t.host.calls.map(({ phase }) => phase)).toEqual(phases);
  });

  test("expires", async () => {
    const { t, id, request } = await waiting({ reconcileMs: DAY, settings: { approvalDays: 1.5 } });
    await t.pass(1.5 * 24 * 60);
    const late = decide(t.control, { approval: request.id, verdict: "approved", actor: operator });
    await expect(late).rejects.toThrow("has expired");
    expect(await t.ended(id)).toMatchObject({ status: "failed", error: expect.stringContaining("timed out") });
  });
});

test("a request is decided once, and only as it was shown", async () => {
  const t = team();
  const { id, approvals } = await t.waiting(await t.push(pipeline({ stages, steps: [approval()] })));
  const decision = { approval: approvals[0]!.id, actor: operator };
  await expect(decide(t.control, { ...decision, verdict: "approved", digest: "other" })).rejects.toThrow(
    "not the one that you saw",
  );

  const [rejected, approved] = await Promise.allSettled(
    (["rejected", "approved"] as const).map((verdict) => decide(t.control, { ...decision, verdict })),
  );
  expect(rejected!.status).toBe("fulfilled");
  expect(approved).toMatchObject({
    reason: { message: expect.stringContaining(`already rejected by ${operator.name}`) },
  });
  expect((await t.ended(id)).status).toBe("failed");
});

test("a bake takes its time, unless it is ended early or rejected", async () => {
  const t = team();
  const first = await t.waiting(await t.push(pipeline({ stages, steps: [bake(30)] })));
  expect(first.waiting).toMatchObject({ reason: "Baking: Bake", until: "2026-01-05T09:30:00.000Z" });
  expect(await t.ended(first.id)).toMatchObject({ status: "succeeded", endedAt: "2026-01-05T09:30:00.000Z" });

  for (const [verdict, status] of [
    ["approved", "succeeded"],
    ["rejected", "failed"],
  ] as const) {
    const id = await t.push();
    await t.decide(id, verdict);
    expect((await t.run(id)).status).toBe(status);
  }
  expect(t.host.runningExecutions()).toEqual([]);
});

describe("a change to the definition", () => {
  const under = (mode: string, more = {}) => pipeline({ pipeline_updates_require_approval: mode, ...more });
  const added = { steps: [script("Deploy"), script("Smoke test")] };

  test.each([
    ["NEVER", { stages }, false],
    ["DESTRUCTIVE_CHANGES_ONLY", added, false],
    ["DESTRUCTIVE_CHANGES_ONLY", { stages }, true],
    ["ALWAYS", {}, false],
    ["ALWAYS", added, true],
  ])("under %s, of %j: reviewed is %s", async (mode, change, reviewed) => {
    const t = team();
    expect((await t.release(under(mode))).approvals).toEqual([]);
    expect((await t.release(under(mode, change))).approvals).toHaveLength(reviewed ? 1 : 0);
  });

  test("is shown as a diff, before anything is built, and cannot switch off its own review", async () => {
    const t = team();
    await t.release(under("ALWAYS"));
    const calls = t.host.calls.length;
    const { id, approvals } = await t.waiting(await t.push(under("NEVER", { artifacts: image() })));
    expect(approvals[0]!.detail).toMatch(/^-.*ALWAYS.*\n\+.*NEVER/m);
    await t.pass(5);
    expect(t.host.calls).toHaveLength(calls);

    await t.ended(id, { approve: true });
    expect((await t.release(under("NEVER", added))).approvals).toEqual([]);
  });

  test("that is rejected leaves the old one as the baseline, for a push and for a rerun", async () => {
    const t = team();
    await t.release(under("ALWAYS"));
    const rejected = await t.push(under("NEVER"));
    await t.decide(rejected, "rejected", "No");
    expect((await t.ended(rejected)).error).toBe(`The change to the definition was rejected by ${operator.name}: No`);
    for (const id of [(await rerun(t.control, { run: rejected, repeat: "all", actor: operator })).id, await t.push()])
      expect((await t.waiting(id)).approvals).toMatchObject([{ kind: "definition", status: "pending" }]);
  });

  test("that several revisions carry is approved once", async () => {
    const t = team();
    await t.release(under("ALWAYS"));
    const [second, third] = [await t.push(under("ALWAYS", added)), await t.push()];
    await t.decide(second);
    expect(await t.ended(third)).toMatchObject({ status: "succeeded", approvals: [{ status: "withdrawn" }] });
  });

  test("that a later push has taken back is superseded", async () => {
    const t = team();
    await t.release(under("ALWAYS"));
    const changed = await t.push(under("ALWAYS", added));
    await t.release(under("ALWAYS"));
    expect(await t.ended(changed)).toMatchObject({ status: "superseded", approvals: [{ status: "withdrawn" }] });
  });

  test("that nobody has approved does not put a stage out of an operator's reach", async () => {
    const t = team();
    await t.release(under("ALWAYS"));
    await t.release();
    await t.waiting(await t.push(under("ALWAYS", { stages: [stage("staging")] })));
    expect((await t.ended((await rollBackStage(t.control, at("production"))).id)).status).toBe("succeeded");
  });
});
