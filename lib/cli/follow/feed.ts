import type { Control } from "../../control/control.js";
import type { LogPage, RunView } from "../../control/model/views.js";
import { readLog } from "../../control/runs/logs.js";
import { parseJobId } from "../../control/store/ids.js";
import { viewRun } from "../../control/views/runs.js";

/** Where a follower reads from: this machine's state, or an installation. */
export interface Feed {
  view(run: string): Promise<RunView>;
  log(run: string, job: string, after: string): Promise<LogPage>;
  pollMs: number;
  /** Ends a command that is advised about these runs. */
  serverFlag?: string;
}

export function localFeed(control: Control): Feed {
  return {
    view: (run) => viewRun(control, run),
    log: (run, job, after) => readLog(control, { run, stage: 0, job: 0, ...parseJobId(job) }, after),
    pollMs: 100,
  };
}

/** Reads a job's log from a cursor to its present end. */
export async function* logPages(feed: Feed, run: string, job: string, after = ""): AsyncIterable<LogPage> {
  for (let page = { cursor: after, more: true }; page.more; ) {
    const next = await feed.log(run, job, page.cursor);
    page = next;
    yield next;
  }
}
