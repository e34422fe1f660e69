import { UserError } from "../../base/errors.js";
import { type JsonObject, mapValues } from "../../base/json.js";
import { display } from "../../plan/value.js";
import type { Control } from "../control.js";
import { locateJob } from "../jobs/job.js";
import { filledParams } from "../jobs/outputs.js";
import type { JobRef } from "../model/job.js";

export async function viewParams(control: Control, ref: JobRef): Promise<JsonObject> {
  const at = await locateJob(control, ref);
  const { work } = at.job;
  if (work.kind === "shell") return { steps: work.steps.map(({ name, run }) => ({ name, run: display(run) })) };
  // Until the outputs exist, show the expressions as they were written.
  const params = await filledParams(at, work).catch((error: unknown) =>
    error instanceof UserError ? work.params : Promise.reject(error),
  );
  return mapValues(params, (value) => display(value));
}
