import type { JobView, RunView } from "../../control/model/views.js";
import { marked, printable, styles } from "../terminal/terminal.js";
import { type Feed, logPages } from "./feed.js";
import { jobArgument, jobLabel } from "./labels.js";
import { jobLines, runHeading, runReason } from "./run-text.js";

const TAIL_LINES = 15;
const EXPLAINED_FAILURES = 3;
const STEP_HEADER = "==> ";

/** The last lines of the failing step's output. Later clean-up steps are left out. */
async function failingLines(feed: Feed, run: RunView, job: JobView): Promise<string[]> {
  const failed = job.steps?.findIndex(({ status }) => status === "failed") ?? -1;
  const later = job.steps?.slice(failed + 1).find(({ attempts }) => failed >= 0 && attempts > 0);
  const sameName = later?.name === job.steps?.[failed]?.name;
  let tail = "";
  for await (const { text } of logPages(feed, run.id, job.id)) {
    tail += text;
    const cleanUp = later && !sameName ? tail.indexOf(`\n${STEP_HEADER}${later.name}\n`) : -1;
    tail = (cleanUp < 0 ? tail : tail.slice(0, cleanUp)).slice(-8000);
    if (cleanUp >= 0) break;
  }
  return tail
    .trimEnd()
    .split("\n")
    .slice(-TAIL_LINES)
    .filter((line) => line !== "");
}

async function explain(feed: Feed, run: RunView, job: JobView, colour: boolean): Promise<string[]> {
  const { dim } = styles(colour);
  const lines = await failingLines(feed, run, job);
  // Drop the error's lines that repeat the log excerpt printed below.
  const error = (job.error ?? "").split("\n").filter((line, index) => index === 0 || !lines.includes(line));
  return [
    "",
    `${marked("failed", colour, jobLabel(job))}: ${error.map(printable).join("\n  ")}`,
    ...lines.map((line) => `  ${dim("│")} ${line}`),
    ...(lines.length > 0 ? [dim(`  slipway logs ${run.id} ${jobArgument(job)}${feed.serverFlag ?? ""}`)] : []),
  ];
}

/** Lists a run's jobs, then each failure with the command that shows its log. */
export async function runSummary(feed: Feed, run: RunView, colour: boolean): Promise<string> {
  const lines = [runHeading(run, colour), ...runReason(run), ...jobLines(run.jobs, colour)];
  const failures = run.jobs.filter(({ status, allowFailure }) => status === "failed" && !allowFailure);
  for (const job of failures.slice(0, EXPLAINED_FAILURES)) lines.push(...(await explain(feed, run, job, colour)));
  return `${lines.join("\n")}\n`;
}
