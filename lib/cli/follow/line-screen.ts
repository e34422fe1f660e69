import type { Writable } from "node:stream";
import { hasEnded, type JobView, type RunView } from "../../control/model/views.js";
import { elapsed, printable } from "../terminal/terminal.js";
import type { Screen } from "./follow.js";
import { jobArgument, jobLabel, jobNote, runTitle } from "./labels.js";

/** Writes text, and waits until a slow reader has taken it. */
export function writeFully(stream: Writable, text: string): Promise<void> {
  return new Promise((resolve) => stream.write(text, () => resolve()));
}

/** A line longer than this is printed in pieces, rather than held back. */
const LONGEST_LINE = 1024 * 1024;

/** Puts a prefix before each line of text that arrives in pieces. */
export class LinePrefixer {
  private readonly unfinished = new Map<string, string>();

  take(prefix: string, piece: string): string {
    const text = (this.unfinished.get(prefix) ?? "") + piece;
    const end = text.lastIndexOf("\n");
    const rest = text.slice(end + 1);
    this.unfinished.set(prefix, rest);
    const lines = end < 0 ? "" : `${prefix}${text.slice(0, end).split("\n").join(`\n${prefix}`)}\n`;
    return rest.length > LONGEST_LINE ? lines + this.flush(prefix) : lines;
  }

  flush(prefix: string): string {
    const rest = this.unfinished.get(prefix);
    this.unfinished.delete(prefix);
    return rest ? `${prefix}${rest}\n` : "";
  }
}

/** Plain prefixed lines, for a pipe or a CI log. */
export function lineScreen(stream: Writable, serverFlag = ""): Screen {
  const lines = new LinePrefixer();
  const prefixOf = (run: RunView, job: JobView) => `[${runTitle(run)} ${jobLabel(job)}] `;
  return {
    run(run) {
      const reason = run.waiting?.reason ?? run.error;
      stream.write(`[${runTitle(run)}] ${run.status}, run ${run.id}${reason ? `: ${printable(reason)}` : ""}\n`);
    },

    job(run, job) {
      if (job.status === "queued" && (job.error === null || job.error === run.waiting?.reason)) return;
      const prefix = prefixOf(run, job);
      const time = hasEnded(job.status) && job.startedAt ? ` in ${elapsed(job.startedAt, job.endedAt)}` : "";
      const request = run.approvals.find(
        (approval) => approval.job === job.id && approval.status === "pending" && approval.kind !== "bake",
      );
      const note = request
        ? `\`slipway approve ${run.id} ${jobArgument(job)}${serverFlag}\` or \`reject\` decides`
        : jobNote(job);
      const detail = request?.detail
        ? lines.take(prefix, `${request.detail.split("\n").map(printable).join("\n")}\n`)
        : "";
      stream.write(`${lines.flush(prefix)}${detail}${prefix}${job.status}${time}${note ? `: ${note}` : ""}\n`);
    },

    log: (run, job, text) => writeFully(stream, lines.take(prefixOf(run, job), text)),
    frame() {},
    close() {},
  };
}
