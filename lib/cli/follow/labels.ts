import { firstLine } from "../../base/text.js";
import type { JobView, RunSummary } from "../../control/model/views.js";
import { elapsed, printable } from "../terminal/terminal.js";

export function runTitle({ name, environment, revision, cause, branch, offBranch }: RunSummary): string {
  const kind = cause.kind === "rollback" || cause.kind === "roll-forward" ? ` (${cause.kind})` : "";
  return printable(
    `${name}${revision === null ? "" : ` #${revision}`}${environment === null ? "" : ` in ${environment}`}${offBranch ? ` from ${branch}` : ""}${kind}`,
  );
}

export function jobLabel({ stage, name }: JobView): string {
  return printable(stage === null ? name : `${stage}/${name}`);
}

/** The detail to show after a job's status. */
export function jobNote(job: JobView): string {
  if (job.mocked) return "mocked";
  if (job.reused) return "reused";
  const { waiting, error, allowFailure, status } = job;
  if (waiting?.until) return `baking, ${elapsed(new Date().toISOString(), waiting.until)} left`;
  if (waiting) return "waiting for approval";
  if (status === "succeeded" && (job.attempts ?? 1) > 1) return `on attempt ${job.attempts}`;
  return printable(firstLine(error ?? "")) + (allowFailure && status === "failed" ? " (allowed to fail)" : "");
}

/** Quotes a word for a command that the user may paste. */
export function shellWord(word: string): string {
  return /^[\w./-]+$/.test(word) ? word : `'${printable(word).replaceAll("'", "'\\''")}'`;
}

export function jobArgument({ stage, key }: JobView): string {
  return shellWord(stage === null ? key : `${stage}/${key}`);
}
