import { DAY } from "../../base/time.js";
import type { Control } from "../control.js";
import { isRollback } from "../lanes/store.js";
import type { Run } from "../model/run.js";
import { type Blocker, hasEnded } from "../model/views.js";
import type { Place } from "../protection/coverage.js";
import { freezeBlocker, freezeId, freezesOn, listFreezes } from "../protection/freezes.js";
import { getRun } from "../runs/runs.js";
import { clearAllTimers, ensureTimer } from "../runs/timers.js";

/** A timer is an execution, which lasts a year at most. One that rings early is set again. */
const LONGEST_TIMER_MS = 30 * DAY;

/** The freeze that keeps the run out of a place, if any. The run is woken when it ends. */
export async function followFreeze(
  control: Control,
  run: Run,
  number: number,
  place: Place,
): Promise<Blocker | undefined> {
  if (isRollback(run)) return undefined;
  const passes = run.stages[number]?.passesFreezes ?? [];
  const freeze = freezesOn(control, await listFreezes(control), place).find((one) => !passes.includes(freezeId(one)));
  if (freeze?.until) {
    const dueAt = Math.min(Date.parse(freeze.until), control.clock.now() + LONGEST_TIMER_MS);
    await ensureTimer(control, run, `freeze-${number}`, dueAt);
    // The run may have ended since it was read, and then nothing else would clear this long timer.
    if (hasEnded((await getRun(control, run.id)).status)) await clearAllTimers(control, run.id);
  }
  return freeze && freezeBlocker(freeze);
}
