import { type Job, type Plan, StepTypes } from "../../plan/plan.js";
import type { Run } from "../model/run.js";

const HARMLESS: string[] = [StepTypes.bake, StepTypes.manualApproval, StepTypes.testGate];

/** When a job begins to change its stage. One that does so `on-apply` tells the control plane itself. */
export function changesStage({ work, when }: Job): "never" | "on-start" | "on-apply" {
  if (work.kind === "shell") return "on-start";
  const isCleanUp = when !== undefined && work.type === StepTypes.script;
  if (work.produces || work.mirrorsTo || isCleanUp || HARMLESS.includes(work.type)) return "never";
  return work.type === StepTypes.terraform ? "on-apply" : "on-start";
}

/** What a rollback does with a job. `keep`: the target's result stands. `try`: it runs, and may fail. */
export type RollbackAction = { action: "run" } | { action: "skip" | "keep" | "try"; reason: string };

export function inRollback({ work, skip, onRollback }: Job, withTerraform = false): RollbackAction {
  if (skip !== undefined) return { action: "skip", reason: skip };
  if (onRollback === "skip") return { action: "skip", reason: "It has on_rollback: skip" };
  if (work.kind === "shell" || onRollback !== undefined) return { action: "run" };
  if (work.produces) return { action: "keep", reason: "It is not built again" };
  switch (work.type) {
    case StepTypes.bake:
      return { action: "skip", reason: "A rollback does not bake" };
    case StepTypes.manualApproval:
      // A rollback must not wait for someone to wake up.
      return { action: "keep", reason: "The revision was approved for this stage" };
    case StepTypes.terraform:
      if (withTerraform) return { action: "run" };
      return { action: "skip", reason: "A rollback leaves Terraform's resources as they are" };
    case StepTypes.migration:
      return { action: "try", reason: "Its failure holds nothing back" };
    default:
      return { action: "run" };
  }
}

function jobAsRun(job: Job, rollback: Run["rollback"]): Job {
  if (rollback === undefined)
    return job.onRollback === "only" ? { ...job, skip: job.skip ?? "It runs only in a rollback" } : job;
  const fate = inRollback(job, rollback.withTerraform);
  if (fate.action === "skip") return { ...job, skip: fate.reason };
  return fate.action === "try" ? { ...job, allowFailure: true } : job;
}

/** A stored plan serves deployments and rollbacks alike. This is what one run makes of it. */
export function planAsRun(plan: Plan, rollback: Run["rollback"]): Plan {
  const stages = plan.stages.map((stage) => ({ ...stage, jobs: stage.jobs.map((job) => jobAsRun(job, rollback)) }));
  return { ...plan, stages };
}
