import type { Job } from "../../../plan/plan.js";
import type { Reporter } from "../../report.js";
import { quote } from "../../wording.js";
import { keyOf } from "../../yaml/conform.js";
import type { StepModel } from "../model.js";
import type { StepDraft } from "../schema.js";

// What a step's `on_rollback`, `when`, `retry` and `retry_delay_sec` mean.

export function startsAfterFailure(when: unknown): when is NonNullable<Job["when"]> {
  return when === "on_failure" || when === "always";
}

export function lowerRunKeys(draft: StepDraft): Pick<Job, "onRollback" | "when" | "retry"> {
  const { on_rollback: onRollback, when, retry: times = 0, retry_delay_sec: delaySeconds = 0 } = draft;
  return {
    ...(onRollback && { onRollback }),
    ...(startsAfterFailure(when) && { when }),
    ...(times > 0 && { retry: { times, delaySeconds } }),
  };
}

export function checkRetry({ draft, type }: StepModel, report: Reporter): void {
  if (draft.retry !== undefined && type?.compute === "control") {
    const message = `"retry" does not apply to ${type.type}: it only waits, and a rejection is final. Remove it.`;
    report.error(keyOf(draft, "retry"), "invalid-value", message);
    return;
  }
  // A faulty "retry" is absent from the draft, and has been reported.
  const triesOnce = draft.retry === 0 || !keyOf(draft, "retry");
  if (draft.retry_delay_sec !== undefined && triesOnce) {
    const message = '"retry_delay_sec" has no effect without a "retry" of 1 or more.';
    report.warning(keyOf(draft, "retry_delay_sec"), "no-effect", message);
  }
}

/** Explains why `reader` would start in runs that skip `producer`, and how to fix that. Undefined if it would not. */
export function whyLeftOut(producer: StepModel, reader: StepModel): string | undefined {
  const cure = (setting: string) => `Give ${quote(reader.name)} "${setting}" too`;
  if (producer.draft.on_rollback === "only" && reader.draft.on_rollback !== "only")
    return `which runs only in a rollback. ${cure("on_rollback: only")}`;
  if (producer.draft.when === "on_failure" && reader.draft.when !== "on_failure")
    return `which runs only after a failure. ${cure("when: on_failure")}`;
  return undefined;
}

/** Whether `step` may deploy something in a run that `gate` can pass or stop. */
export function concernsGate({ draft, type }: StepModel, gate: StepModel): boolean {
  if (draft.when === "on_failure" || (draft.when === "always" && type?.changesStage === "unless-clean-up"))
    return false;
  if (draft.on_rollback === "skip") return gate.draft.on_rollback !== "only";
  if (draft.on_rollback !== "only") return true;
  // By default, a rollback skips a bake's wait and does not ask for an approval again.
  const { on_rollback = gate.type?.inRollback ? "skip" : "run" } = gate.draft;
  return on_rollback !== "skip";
}
