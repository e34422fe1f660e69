import { traitsOf } from "../plan/catalog.js";
import type { Job } from "../plan/plan.js";
import { builtInSteps } from "../steps/index.js";

const API_CALL_MINUTES = 0.25;
const CONTAINER_MINUTES = 2;

/** A plan does not say how long its jobs take, so an estimate assumes what their types declare. */
export function typicalOf(job: Job): { minutes: number; pollSeconds?: number; asks: boolean; bakes: boolean } {
  const { typical = {}, approvalKind } = traitsOf(builtInSteps, job);
  return {
    minutes: typical.minutes ?? (job.placement.compute === "light" ? API_CALL_MINUTES : CONTAINER_MINUTES),
    pollSeconds: typical.pollSeconds,
    asks: job.work.kind === "step" && typical.asks?.(job.work.params) === true,
    bakes: approvalKind === "bake",
  };
}
