import { expect, test } from "vitest";
import { agentTable } from "../../../lib/control/jobs/agent-queue.js";
import { locateJob, noteOnCall } from "../../../lib/control/jobs/job.js";
import { literal } from "../../../lib/plan/value.js";
import { blueprint, pipeline } from "../support/pipelines.js";
import { launchBlueprint, team } from "../support/team.js";

const large = literal("x".repeat(200_000));

test.each([
  ["outputs", { status: "succeeded", outputs: { large } }],
  ["state", { status: "polling", state: large, delaySeconds: 1 }],
] as const)("a job whose %s would not fit in its record fails, and says so", async (what, result) => {
  const t = team({ script: () => ({ result }) });
  expect((await t.ended(await t.push(pipeline()))).error).toBe(`Deploy failed: The job's ${what} must fit in 64 KiB`);
});

test("the longest report of a job's steps is cut to fit, and keeps every step", async () => {
  const time = "2026-01-05T09:00:00.000Z";
  const step = {
    name: "é".repeat(256),
    status: "failed",
    attempts: 1,
    exitCode: 1,
    startedAt: time,
    endedAt: time,
  } as const;
  const steps = Array(1000).fill({ ...step, error: "e".repeat(16_000) });
  const t = team({ script: () => ({ result: { status: "failed", error: "It broke", steps } }) });
  const [id] = await launchBlueprint(t.control, blueprint());
  const { error, jobs } = await t.ended(id!);
  expect([error, jobs[0]!.steps?.length]).toEqual(["install failed: It broke", 1000]);
});

test("an agent that is removed loses the jobs that it holds", async () => {
  const t = team({ script: () => ({ seconds: 600 }) });
  const [run] = await launchBlueprint(t.control, blueprint());
  await t.host.clock.settle();
  await agentTable(t.control).set("rack", { name: "rack", tags: [], disabled: false, key: "hash" });
  await noteOnCall(await locateJob(t.control, { run: run!, stage: 0, job: 0 }), ({ phase }) => ({
    runner: { ...phase.runner!, agent: "rack", handle: undefined },
  }));
  await t.pass(1);
  expect(t.host.calls[0]!.endedAt).toBeUndefined();
  await agentTable(t.control).delete("rack");
  expect((await t.ended(run!)).error).toContain("The agent rack was lost");
});
