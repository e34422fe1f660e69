import { type Diagnostic, problem } from "../../base/errors.js";
import { clip } from "../../base/text.js";
import type { Control } from "../control.js";
import { updateRun } from "./runs.js";

/** A run is one record, of limited size. The jobs' logs have every warning. */
const MAX_JOB_WARNINGS = 10;
const RULE = "job-warning";

/** Adds a job's warning to the run's diagnostics, unless the run has it already. */
export async function warnOnRun(control: Control, id: string, text: string): Promise<void> {
  const warning: Diagnostic = { ...problem(RULE, clip(text, 1500)), severity: "warning" };
  await updateRun(control, id, ({ diagnostics }) => {
    const earlier = diagnostics.filter(({ rule }) => rule === RULE);
    if (earlier.length >= MAX_JOB_WARNINGS || earlier.some(({ message }) => message === warning.message))
      return undefined;
    return { diagnostics: [...diagnostics, warning] };
  });
}
