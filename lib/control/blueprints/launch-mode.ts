import type { Control } from "../control.js";
import type { Run } from "../model/run.js";
import { compoundId } from "../store/ids.js";
import { blueprintTable, orderFor } from "./blueprints.js";

/** Refuses to repeat a stored blueprint's run where the same launch would be refused today. */
export async function checkLaunchMode(control: Control, { project, name, release, environment }: Run): Promise<void> {
  const blueprint = await blueprintTable(control).get(compoundId(project, name));
  const environments = environment === undefined ? [] : [environment];
  if (blueprint) await orderFor(control, blueprint, { as: release === undefined ? "run" : "release", environments });
}
