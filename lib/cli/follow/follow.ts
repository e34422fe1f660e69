import { hasEnded, type JobView, type RunView } from "../../control/model/views.js";
import { type Feed, logPages } from "./feed.js";

/** Shows runs as they go. */
export interface Screen {
  /** Called when a run's status or reason for waiting changes. */
  run(run: RunView): void;
  /** Called when a job's status or reason changes: before its log while it runs, and after all of it once it has ended. */
  job(run: RunView, job: JobView): void;
  log(run: RunView, job: JobView, text: string): Promise<void> | void;
  /** Called at the end of every round. */
  frame(runs: RunView[]): void;
  close(): void;
}

interface Progress {
  said: string;
  cursor: string;
  complete: boolean;
}

/** Polls runs, and tells a screen what has changed. */
export class Follower {
  private readonly progress = new Map<string, Progress>();
  private readonly ended = new Map<string, RunView>();

  constructor(
    private readonly feed: Feed,
    private readonly screen: Screen,
  ) {}

  /** Polls once and returns the runs. By then an ended run has been shown in full. */
  async round(ids: Iterable<string>): Promise<RunView[]> {
    const runs: RunView[] = [];
    for (const id of ids) runs.push(this.ended.get(id) ?? (await this.read(id)));
    this.screen.frame(runs);
    return runs;
  }

  forget(run: RunView): void {
    this.ended.delete(run.id);
    for (const key of [run.id, ...run.jobs.map((job) => `${run.id}/${job.id}`)]) this.progress.delete(key);
  }

  private progressOf(key: string): Progress {
    const progress = this.progress.get(key) ?? { said: "", cursor: "", complete: false };
    this.progress.set(key, progress);
    return progress;
  }

  private isNews(key: string, state: string): boolean {
    const progress = this.progressOf(key);
    const before = progress.said;
    progress.said = state;
    return before !== state;
  }

  private async read(id: string): Promise<RunView> {
    const run = await this.feed.view(id);
    const sayRun = () => this.isNews(id, `${run.status} ${run.waiting?.reason}`) && this.screen.run(run);
    const first = !this.progress.has(id);
    if (first && !hasEnded(run.status)) sayRun();
    const happened = (job: JobView) => job.startedAt ?? job.endedAt ?? "~";
    for (const job of run.jobs.toSorted((a, b) => (happened(a) < happened(b) ? -1 : happened(a) > happened(b) ? 1 : 0)))
      await this.readJob(run, job);
    sayRun();
    if (hasEnded(run.status)) this.ended.set(id, run);
    return run;
  }

  private async readJob(run: RunView, job: JobView): Promise<void> {
    const key = `${run.id}/${job.id}`;
    const progress = this.progressOf(key);
    if (progress.complete) return;
    const say = () => this.isNews(key, `${job.status} ${job.error}`) && this.screen.job(run, job);
    if (job.status === "running") say();
    if (job.startedAt !== null && !job.reused) {
      for await (const page of logPages(this.feed, run.id, job.id, progress.cursor)) {
        progress.cursor = page.cursor;
        if (page.text !== "") await this.screen.log(run, job, page.text);
      }
    }
    say();
    progress.complete = hasEnded(job.status);
  }
}
