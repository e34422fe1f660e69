import { expect, test } from "vitest";
import { DAY, isoTime } from "../../../lib/base/time.js";
import { followFreeze } from "../../../lib/control/gates/freeze-gate.js";
import { freeze } from "../../../lib/control/operations/protection.js";
import { getRun } from "../../../lib/control/runs/runs.js";
import { clearTimer, ensureTimer } from "../../../lib/control/runs/timers.js";
import { pipeline } from "../support/pipelines.js";
import { operator, team } from "../support/team.js";

test("a timer that is cleared while its execution starts leaves no execution", async () => {
  const t = team();
  const { control } = t;
  const id = await t.push(pipeline());
  await t.ended(id);
  const start = control.engine.start.bind(control.engine);
  let started!: Parameters<typeof start>[0];
  control.engine.start = async (execution, input) => {
    started = execution;
    await clearTimer(control, id, "late");
    return start(execution, input);
  };
  await ensureTimer(control, await getRun(control, id), "late", control.clock.now() + DAY);
  expect(await control.engine.status(started)).toBe("aborted");
});

test("a gate that sets a freeze's timer after its run has ended leaves no execution", async () => {
  const t = team();
  const { control } = t;
  const run = await getRun(control, await t.push(pipeline()));
  await t.ended(run.id);
  const until = isoTime(control.clock.now() + DAY);
  await freeze(control, { name: "night", stage: "production", reason: "Closed", until }, operator);
  await followFreeze(control, run, 1, { kind: "stage", project: run.project, owner: run.name, name: "production" });
  expect(t.host.runningExecutions()).toEqual([]);
});
