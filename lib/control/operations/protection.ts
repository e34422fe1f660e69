import type { Control } from "../control.js";
import { advanceNeighbours } from "../flow/advance.js";
import type { Actor } from "../model/event.js";
import { deleteFreeze, type FreezeOrder, saveFreeze } from "../protection/freezes.js";
import { addProtection, deleteProtection } from "../protection/rules.js";
import { activeRuns, runTable } from "../runs/runs.js";

/** Makes a change to the rules, and has the runs that wait look at them again. The reconciler makes up for a failure. */
async function thenAdvance<Result>(control: Control, change: Promise<Result>): Promise<Result> {
  const result = await change;
  const runs = await Promise.all((await activeRuns(control).all()).map(({ id }) => runTable(control).get(id)));
  await advanceNeighbours(
    control,
    runs.flatMap((run) => (run?.waiting ? run.id : [])),
  );
  return result;
}

export const protect = (control: Control, order: Parameters<typeof addProtection>[1], actor: Actor) =>
  thenAdvance(control, addProtection(control, order, actor));

export const unprotect = (control: Control, id: string, actor: Actor) =>
  thenAdvance(control, deleteProtection(control, id, actor));

export const freeze = (control: Control, order: FreezeOrder, actor: Actor) =>
  thenAdvance(control, saveFreeze(control, order, actor));

export const unfreeze = (control: Control, name: string, actor: Actor) =>
  thenAdvance(control, deleteFreeze(control, name, actor));
