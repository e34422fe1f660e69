import { expect, test } from "vitest";
import { DAY } from "../../../lib/base/time.js";
import { getRun } from "../../../lib/control/runs/runs.js";
import { clearTimer, ensureTimer } from "../../../lib/control/runs/timers.js";
import { pipeline } from "../support/pipelines.js";
import { team } from "../support/team.js";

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
