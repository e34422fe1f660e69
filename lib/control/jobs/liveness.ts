import { SECOND } from "../../base/time.js";
import type { Job } from "../../plan/plan.js";
import type { Control } from "../control.js";
import { occupant } from "../lanes/lane.js";
import { groupLaneOf } from "../lanes/occupancy.js";
import { getLane, laneOfStage } from "../lanes/store.js";
import { type Runner, runnerOf } from "../model/job.js";
import type { Run } from "../model/run.js";
import { jobsOfStage } from "../runs/job-store.js";
import { runningStages } from "../runs/progress.js";
import { entryAt, isSuspended, loadPlan } from "../runs/runs.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";

/** Extra time for start-up, checkout and uploads, which the job's own limit does not cover. */
const OVERHEAD_SECONDS = 900;

/** The latest stretch of time in which a server on this machine could hear agents. On AWS there is no such record. */
const listening = (control: Control): Table<{ since: number; until: number }> =>
  new Table(control, TableKeys.listening);
const SERVER = "server";

export function timeLimitSeconds({ work }: Job): number {
  return (
    OVERHEAD_SECONDS + (work.kind === "shell" ? work.timeoutSeconds + work.teardownSeconds : work.timeoutMinutes * 60)
  );
}

export async function noteListening(control: Control, since: number): Promise<void> {
  const until = control.clock.now();
  await listening(control).update(SERVER, (known) => {
    const isFresh = known && known.since >= since && until - known.until < control.settings.runnerSilenceMs / 6;
    return isFresh ? undefined : { since: Math.max(since, known?.since ?? 0), until };
  });
}

/** How long a runner has been silent. For an agent within its time limit, only time with a server listening counts. */
export async function silenceOf(control: Control, runner: Runner, job: Job): Promise<number> {
  const now = control.clock.now();
  const heardAt = (runner.key && runner.heardAt) || runner.issuedAt;
  const mayStillRun = now < runner.issuedAt + timeLimitSeconds(job) * SECOND;
  const stretch = runner.agent && mayStillRun ? await listening(control).get(SERVER) : undefined;
  return stretch ? stretch.until - Math.max(heardAt, stretch.since) : now - heardAt;
}

export function isOverdue({ settings }: Control, silence: number): boolean {
  return silence > settings.runnerSilenceMs;
}

/** Whether an agent still runs one of the run's jobs, which it can do after the run's process has died. */
export async function isAtWorkOnAgent(control: Control, run: Run): Promise<boolean> {
  for (const number of runningStages(run)) {
    for (const record of await jobsOfStage(control, run.id, number)) {
      const runner = runnerOf(record);
      if (runner?.agent === undefined) continue;
      const { jobs } = entryAt((await loadPlan(control, run)).stages, number);
      if (!isOverdue(control, await silenceOf(control, runner, entryAt(jobs, record.job)))) return true;
    }
  }
  return false;
}

/** False from the death of a run's process until a resume regains its lanes. No job may start in that time. */
export async function holdsItsLanes(control: Control, run: Run, stage: number): Promise<boolean> {
  if (!control.settings.runsCanSuspend) return true;
  for (const id of [laneOfStage(run, stage), await groupLaneOf(control, run)])
    if (id !== undefined && !occupant(await getLane(control, id), run.id)) return false;
  return !(await isSuspended(control, run));
}
