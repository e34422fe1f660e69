import { traitsOf } from "../../plan/catalog.js";
import type { Job, Plan } from "../../plan/plan.js";
import type { Control } from "../control.js";
import type { Run } from "../model/run.js";

type HasSteps = Pick<Control, "steps">;

/** When a job begins to change its stage. An `on-apply` job reports that moment to the control plane itself. */
export function changesStage({ steps }: HasSteps, job: Job): "never" | "on-start" | "on-apply" {
  if (job.work.kind === "step" && (job.work.produces || job.work.mirrorsTo)) return "never";
  const declared = traitsOf(steps, job).changesStage ?? "on-start";
  if (declared !== "unless-clean-up") return declared;
  return job.when === undefined ? "on-start" : "never";
}

/** What a rollback does with a job. `keep`: the target's result stands. `try`: it runs, and may fail. */
export type RollbackAction = { action: "run" } | { action: "skip" | "keep" | "try"; reason: string };

export function inRollback({ steps }: HasSteps, job: Job, withTerraform = false): RollbackAction {
  const { work, skip, onRollback } = job;
  if (skip !== undefined) return { action: "skip", reason: skip };
  if (onRollback === "skip") return { action: "skip", reason: "It has on_rollback: skip" };
  if (work.kind === "shell" || onRollback !== undefined) return { action: "run" };
  if (work.produces) return { action: "keep", reason: "It is not built again" };
  const declared = traitsOf(steps, job).inRollback;
  if (declared === undefined || (declared.action === "on-request" && withTerraform)) return { action: "run" };
  return { action: declared.action === "on-request" ? "skip" : declared.action, reason: declared.reason };
}

function jobAsRun(control: HasSteps, job: Job, rollback: Run["rollback"]): Job {
  if (rollback === undefined)
    return job.onRollback === "only" ? { ...job, skip: job.skip ?? "It runs only in a rollback" } : job;
  const fate = inRollback(control, job, rollback.withTerraform);
  if (fate.action === "skip") return { ...job, skip: fate.reason };
  return fate.action === "try" ? { ...job, allowFailure: true } : job;
}

/** Applies a run's rollback rules to a stored plan, which serves deployments and rollbacks alike. */
export function planAsRun(control: HasSteps, plan: Plan, rollback: Run["rollback"]): Plan {
  const stages = plan.stages.map((stage) => ({
    ...stage,
    jobs: stage.jobs.map((job) => jobAsRun(control, job, rollback)),
  }));
  return { ...plan, stages };
}
