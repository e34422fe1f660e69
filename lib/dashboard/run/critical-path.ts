import type { JobView } from "../../control/model/views.js";

type TimedJob = Pick<JobView, "id" | "needs" | "startedAt" | "endedAt">;

export function stageOf({ id }: Pick<JobView, "id">): number {
  return Number.parseInt(id, 10);
}

/** The chain of jobs that decided how long the run took: from the last to end, back through what each waited for. */
export function criticalPath(jobs: TimedJob[], now: number, waves: (string | undefined)[] = []): Set<string> {
  const byId = new Map(jobs.map((job) => [job.id, job]));
  const endOf = (job: TimedJob) => (job.endedAt ? Date.parse(job.endedAt) : now);
  const lastToEnd = (candidates: Iterable<TimedJob>) =>
    [...candidates]
      .filter((job) => job.startedAt !== null)
      .sort((a, b) => endOf(a) - endOf(b))
      .at(-1);

  /** A job that never ran passes on the wait for its own prerequisites. */
  function prerequisites(job: TimedJob): Set<TimedJob> {
    const direct = (of: TimedJob) => of.needs.flatMap((id) => byId.get(id) ?? []);
    const found = new Set(direct(job));
    for (const need of found) if (need.startedAt === null) for (const further of direct(need)) found.add(further);
    return found;
  }

  const path = new Set<string>();
  for (let job = lastToEnd(jobs); job; ) {
    path.add(job.id);
    const stage = stageOf(job);
    // A stage waits for none of its own wave.
    const wave = waves[stage];
    const first = wave === undefined ? stage : waves.indexOf(wave);
    job = lastToEnd(prerequisites(job)) ?? lastToEnd(jobs.filter((other) => stageOf(other) < first));
  }
  return path;
}
