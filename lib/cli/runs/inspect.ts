import { setTimeout as sleep } from "node:timers/promises";
import { runRoutes } from "../../api/routes/runs.js";
import { NotFound } from "../../base/errors.js";
import { clip, firstLine, shortCommit } from "../../base/text.js";
import { hasEnded, type JobView, type RunSummary, type RunView } from "../../control/model/views.js";
import { Follower, type Screen } from "../follow/follow.js";
import { jobArgument, jobLabel, runTitle } from "../follow/labels.js";
import { LinePrefixer, writeFully } from "../follow/line-screen.js";
import { isSuspended, runStatus } from "../follow/run-text.js";
import { clientFeed } from "../follow/start.js";
import { runSummary } from "../follow/summary.js";
import { type Cli, serverFlag } from "../terminal/cli.js";
import { renderDiagnostics } from "../terminal/diagnostics.js";
import { readPages } from "../terminal/pages.js";
import { table } from "../terminal/table.js";
import { elapsed, printable, wantsColour } from "../terminal/terminal.js";

/** The jobs that an argument names: a key, a name or an id, each with or without `STAGE/` before it. */
export function jobsNamed(run: RunView, argument: string): JobView[] {
  const named = (job: JobView, names: string[]) =>
    names.some((name) => argument === name || argument === `${job.stage}/${name}`);
  const byKey = run.jobs.filter((job) => named(job, [job.key]));
  const jobs = byKey.length > 0 ? byKey : run.jobs.filter((job) => named(job, [job.name, job.id]));
  if (jobs.length > 0) return jobs;
  throw new NotFound(
    `Run ${run.id} has no job ${JSON.stringify(argument)}. Its jobs are: ${run.jobs.map(jobArgument).join(", ") || "none"}.`,
  );
}

const howToResume = (run: RunSummary) => `Its process has died. \`slipway resume ${run.id}\` carries it on.`;

function runRow(run: RunSummary | RunView, colour: boolean): string[] {
  const about = isSuspended(run)
    ? howToResume(run)
    : (run.waiting?.reason ?? run.error ?? run.title ?? run.commit?.message ?? "");
  return [
    run.id,
    runTitle(run),
    runStatus(run, colour),
    `${elapsed(run.createdAt)} ago`,
    run.commit ? shortCommit(run.commit) : "",
    clip(printable(firstLine(about)), 70),
  ];
}

export async function listRuns(cli: Cli, { limit, active }: { limit: number; active?: boolean }): Promise<void> {
  const client = await cli.client();
  const summaries = await readPages(limit, async (page) => {
    const { runs, next } = await client.call(runRoutes.listRuns, { active, ...page });
    return [runs, next];
  });
  const runs: (RunSummary | RunView)[] = [];
  for (const summary of summaries) {
    // Only the whole view says whether a run's process has died.
    const whole = cli.json || !hasEnded(summary.status);
    runs.push(whole ? (await client.call(runRoutes.getRun, { run: summary.id })).run : summary);
  }
  const rows = runs.map((run) => runRow(run, wantsColour(cli, cli.stdout)));
  cli.print({ runs }, () =>
    rows.length === 0 ? "There are no runs." : table(["RUN", "NAME", "STATUS", "STARTED", "COMMIT", "ABOUT"], rows),
  );
}

function waitingLines(cli: Cli, run: RunView): string[] {
  const requests = run.approvals.filter(({ status, kind }) => status === "pending" && kind !== "bake");
  const behind = run.queuedBehind.map((queued) =>
    queued.revision === null ? queued.run : `revision ${queued.revision}`,
  );
  return [
    ...requests.flatMap(({ title, detail, requestedAt, approvals = [], warnings = [] }) => [
      `\n${printable(title)} has awaited approval for ${elapsed(requestedAt)}:`,
      ...detail.split("\n").map((line) => `  ${printable(line)}`),
      ...approvals.map(({ actor, at }) => `  Approved by ${printable(actor.name)} at ${at}`),
      ...warnings.map((warning) => `warning: ${printable(warning)}`),
    ]),
    ...(requests.length > 0 ? [`\`slipway approve ${run.id}${serverFlag(cli)}\` or \`reject\` decides.`] : []),
    ...(run.waiting && requests.length === 0
      ? [`\nWaiting for ${elapsed(run.waiting.since)}: ${printable(run.waiting.reason)}`]
      : []),
    ...(behind.length > 0 ? [`Queued behind it: ${behind.join(", ")}.`] : []),
    ...(run.used ?? []).flatMap(({ stage, pipeline, revision, outputs }) => [
      `In ${stage} it read from ${pipeline} #${revision}:`,
      ...Object.entries(outputs).map(([name, value]) => printable(`  ${name} = ${JSON.stringify(value)}`)),
    ]),
    ...(run.superseded.length > 0 ? [`It superseded revision ${run.superseded.join(", ")}.`] : []),
    ...(run.suspended ? [howToResume(run)] : []),
  ];
}

export async function showRun(cli: Cli, id: string): Promise<void> {
  const feed = clientFeed(cli, await cli.client());
  const run = await feed.view(id);
  const colour = wantsColour(cli, cli.stdout);
  const summary = cli.json ? "" : await runSummary(feed, run, colour);
  const diagnostics = run.diagnostics.length > 0 ? `\n${renderDiagnostics(run.diagnostics, "text", { colour })}` : "";
  cli.print({ runs: [run] }, () => summary + diagnostics + waitingLines(cli, run).join("\n"));
}

export async function showLogs(
  cli: Cli,
  id: string,
  argument: string | undefined,
  { follow }: { follow?: boolean },
): Promise<void> {
  const feed = clientFeed(cli, await cli.client());
  const view = async (run: string): Promise<RunView> => {
    const whole = await feed.view(run);
    return argument === undefined ? whole : { ...whole, jobs: jobsNamed(whole, argument) };
  };
  const texts = new Map<string, string>();
  const lines = new LinePrefixer();
  const prefixOf = (job: JobView) => `[${jobLabel(job)}] `;
  const screen: Screen = {
    async log(run, job, text) {
      if (cli.json) texts.set(job.id, (texts.get(job.id) ?? "") + text);
      else
        await writeFully(
          cli.stdout,
          argument !== undefined && run.jobs.length === 1 ? text : lines.take(prefixOf(job), text),
        );
    },
    job: (_run, job) => void (hasEnded(job.status) && cli.stdout.write(lines.flush(prefixOf(job)))),
    run() {},
    frame() {},
    close() {},
  };

  const follower = new Follower({ ...feed, view }, screen);
  let jobs: JobView[] = [];
  for (;;) {
    jobs = (await follower.round([id])).flatMap((run) => run.jobs);
    if (!follow || jobs.every(({ status }) => hasEnded(status))) break;
    await sleep(feed.pollMs);
  }
  const logs = jobs.map(({ id: job, stage, key, name }) => ({ stage, key, name, text: texts.get(job) ?? "" }));
  cli.print({ logs }, () => jobs.map((job) => lines.flush(prefixOf(job))).join(""));
}
