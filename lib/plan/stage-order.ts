import { sortGraph } from "./graph.js";
import type { Stage } from "./plan.js";

export function orderOf({ jobs }: Stage): number[] {
  return sortGraph(jobs.map(({ after }) => after)).order;
}

/** Why each job will not run, where that is known already. */
export function skipReasons(stage: Stage): (string | undefined)[] {
  const reasons: (string | undefined)[] = [];
  for (const number of orderOf(stage)) {
    const job = stage.jobs[number];
    const blocker =
      stage.onFailure === "isolate" && !job?.runsAfterFailure ? job?.after.find((one) => reasons[one]) : undefined;
    reasons[number] =
      job?.skip ?? (blocker === undefined ? undefined : `It needs ${stage.jobs[blocker]?.key}, which is skipped`);
  }
  return reasons;
}
