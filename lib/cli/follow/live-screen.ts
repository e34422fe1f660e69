import { stripVTControlCharacters } from "node:util";
import { createLogUpdate } from "log-update";
import type { JobView, RunView } from "../../control/model/views.js";
import type { Io } from "../terminal/cli.js";
import { printable } from "../terminal/terminal.js";
import type { Screen } from "./follow.js";
import { jobLines, runHeading, runReason } from "./run-text.js";

export interface LiveScreen extends Screen {
  /** Stops redrawing while a question is on screen, and resumes after the answer. */
  freeze(frozen: boolean): void;
}

const INTEREST = ["failed", "waiting", "running", "queued", "cancelled", "succeeded", "skipped"];

/** Picks the most relevant jobs when not all fit on screen, and keeps the plan's order. */
function fitting(jobs: JobView[], room: number): JobView[] {
  if (jobs.length <= room) return jobs;
  const kept = new Set(
    jobs.toSorted((a, b) => INTEREST.indexOf(a.status) - INTEREST.indexOf(b.status)).slice(0, Math.max(room - 1, 1)),
  );
  return jobs.filter((job) => kept.has(job));
}

function cut(line: string, columns: number): string {
  const excess = stripVTControlCharacters(line).length - (columns - 1);
  const reset = line.endsWith("\x1b[0m") ? "\x1b[0m" : "";
  return excess <= 0 ? line : `${line.slice(0, line.length - reset.length - excess - 1)}…${reset}`;
}

/** The jobs with their times, redrawn in place. */
export function liveScreen(stream: Io["stdout"], colour: boolean): LiveScreen {
  const update = createLogUpdate(stream, { showCursor: true });
  const lastLines = new Map<string, string>();
  let frozen = false;

  function runLines(run: RunView, room: number): string[] {
    const shown = fitting(run.jobs, room);
    const more = shown.length < run.jobs.length ? [`  and ${run.jobs.length - shown.length} more`] : [];
    return [
      runHeading(run, colour),
      ...runReason(run),
      ...jobLines(shown, colour, (job) => lastLines.get(`${run.id}/${job.id}`) ?? ""),
      ...more,
    ];
  }

  return {
    run() {},
    job() {},
    log(run, job, text) {
      const line = text
        .slice(-2000)
        .split(/[\r\n]/)
        .findLast((candidate) => candidate.trim() !== "");
      if (line) lastLines.set(`${run.id}/${job.id}`, printable(stripVTControlCharacters(line)).slice(0, 200));
    },
    frame(runs) {
      if (frozen) return;
      const room = Math.floor(((stream.rows || 24) - 1) / runs.length) - 2;
      update(
        runs
          .flatMap((run) => runLines(run, room))
          .map((line) => cut(line, stream.columns || 80))
          .join("\n"),
      );
    },
    freeze(freeze) {
      frozen = freeze;
      if (!freeze) return;
      update.done();
      stream.write("\n");
    },
    close: () => update.clear(),
  };
}
