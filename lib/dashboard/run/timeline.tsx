import type { VNode } from "preact";
import type { RunView } from "../../control/model/views.js";
import { duration } from "../core/format.js";
import { here } from "../core/router.js";
import { Empty } from "../ui/layout.js";
import { StatusIcon, toneOf } from "../ui/status.js";
import { Elapsed, useNow } from "../ui/time.js";
import { criticalPath } from "./critical-path.js";

export function Timeline({ run, selected }: { run: RunView; selected: string | undefined }): VNode {
  const now = useNow(run.endedAt ? undefined : 1000);
  // A reused job has the times of the run that it came from.
  const jobs = run.jobs.map((job) => (job.reused ? { ...job, startedAt: null } : job));
  const bars = jobs.flatMap((job) =>
    job.startedAt ? [{ job, from: Date.parse(job.startedAt), to: job.endedAt ? Date.parse(job.endedAt) : now }] : [],
  );
  if (bars.length === 0) return <Empty title="No job has started" />;
  const start = Math.min(...bars.map(({ from }) => from));
  const length = Math.max(1, ...bars.map(({ to }) => to - start));
  const share = (milliseconds: number) => `${(100 * milliseconds) / length}%`;
  const critical = criticalPath(
    jobs,
    now,
    run.stages.map(({ wave }) => wave),
  );

  return (
    <div class="timeline">
      <div class="timeline-row muted">
        <span>◆ marks the critical path</span>
        <span class="timeline-axis">
          <span>0s</span>
          <span>{duration(length / 2)}</span>
          <span>{duration(length)}</span>
        </span>
      </div>
      {bars
        .sort((a, b) => a.from - b.from)
        .map(({ job, from, to }) => (
          <a
            key={job.id}
            class="timeline-row"
            href={here({ job: job.id, line: null })}
            aria-current={job.id === selected ? "true" : undefined}
          >
            <span class="timeline-name">
              <StatusIcon status={job.status} />
              <span class="clip">
                {job.stage && <span class="muted">{job.stage} / </span>}
                {job.name}
              </span>
              {critical.has(job.id) && (
                <span role="img" aria-label="On the critical path">
                  ◆
                </span>
              )}
            </span>
            <span class="timeline-track">
              <span
                class={`timeline-bar ${toneOf(job.status)} ${critical.has(job.id) ? "critical" : ""}`}
                style={{ left: share(from - start), width: share(to - from) }}
              />
            </span>
            <Elapsed from={job.startedAt} to={job.endedAt} />
          </a>
        ))}
    </div>
  );
}
