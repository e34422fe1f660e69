import { shortCommit } from "../../base/text.js";
import { hasEnded, type JobView, type RunSummary, type RunView } from "../../control/model/views.js";
import { elapsed, marked, printable, styles } from "../terminal/terminal.js";
import { jobLabel, jobNote, runTitle } from "./labels.js";

export const isSuspended = (run: RunSummary | RunView): boolean => "suspended" in run && run.suspended;

export function runStatus(run: RunSummary | RunView, colour: boolean): string {
  if (isSuspended(run)) return marked("waiting", colour, "suspended");
  return marked(run.status, colour, run.cancelling ? "cancelling" : run.status);
}

export function runHeading(run: RunView, colour: boolean): string {
  const { bold, dim } = styles(colour);
  const facts = [elapsed(run.createdAt, run.endedAt), run.commit && shortCommit(run.commit), `run ${run.id}`]
    .filter(Boolean)
    .join("  ");
  return `${bold(runTitle(run))}  ${runStatus(run, colour)}  ${dim(facts)}`;
}

/** One line for each job. `doing` gives what a running job last printed. */
export function jobLines(jobs: JobView[], colour: boolean, doing: (job: JobView) => string = () => ""): string[] {
  const { dim } = styles(colour);
  const width = Math.min(Math.max(0, ...jobs.map((job) => jobLabel(job).length)), 60);
  return jobs.map((job) => {
    const note =
      job.status === "running" ? doing(job) : job.error?.startsWith("Not reached") ? "not reached" : jobNote(job);
    const time = job.reused || job.mocked ? "" : elapsed(job.startedAt, job.endedAt);
    return `  ${marked(job.status, colour)} ${jobLabel(job).padEnd(width)}  ${time.padStart(7)}  ${dim(note)}`.trimEnd();
  });
}

/** Why a run is waiting or has failed, when none of its jobs gives the reason. */
export function runReason(run: RunView): string[] {
  const reason = hasEnded(run.status) ? run.error : run.waiting?.reason;
  const said = run.jobs.some((job) => job.waiting !== null || (job.status === "failed" && !job.allowFailure));
  return reason && !said ? [`  ${printable(reason)}`] : [];
}
