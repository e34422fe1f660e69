import type { VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import type { JobView, RunView } from "../../control/model/views.js";
import { sentence } from "../core/format.js";
import { here } from "../core/router.js";
import { Graph } from "../ui/graph.js";
import { StatusIcon, toneOf } from "../ui/status.js";
import { Elapsed } from "../ui/time.js";
import { stageOf } from "./critical-path.js";
import { stageStatus } from "./run-table.js";

/** The lane heading's width in run.css. The heading covers what scrolls under it. */
const LANE_HEADING = 160;

export function jobState(job: JobView): string {
  return job.mocked ? "Mocked" : job.reused ? "Reused" : sentence(job.status);
}

function JobNode({ job, selected }: { job: JobView; selected: boolean }): VNode {
  return (
    <a
      class={`node ${toneOf(job.status)}`}
      href={here({ job: job.id, line: null })}
      title={job.name}
      aria-current={selected ? "true" : undefined}
    >
      <StatusIcon status={job.status} />
      <span class="node-text">
        <strong class="clip">{job.name}</strong>
        <span class="muted">
          {jobState(job)} {!job.reused && <Elapsed from={job.startedAt} to={job.endedAt} />}
        </span>
      </span>
    </a>
  );
}

export function RunGraph({ run, selected }: { run: RunView; selected: string | undefined }): VNode {
  const canvas = useRef<HTMLDivElement>(null);
  // Only the canvas moves: `scrollIntoView` would move the page under the reader too.
  useLayoutEffect(() => {
    const frame = canvas.current?.getBoundingClientRect();
    const node = canvas.current?.querySelector("[aria-current]")?.getBoundingClientRect();
    if (!frame || !node) return;
    const left =
      node.left < frame.left + LANE_HEADING || node.right > frame.right
        ? node.left - frame.left - (frame.width - node.width) / 2
        : 0;
    const top = node.top < frame.top || node.bottom > frame.bottom ? node.top - frame.top - frame.height / 2 : 0;
    canvas.current?.scrollBy(left, top);
  }, [selected]);

  return (
    <div class={run.kind === "pipeline" ? "canvas lanes" : "canvas"} ref={canvas}>
      {run.stages.map((stage, number) => (
        <div key={stage.name} class={run.kind === "pipeline" ? "lane" : undefined}>
          {run.kind === "pipeline" && (
            <h3>
              <StatusIcon status={stageStatus(run, stage.status)} />
              <span class="node-text">
                <span class="clip">{stage.name ?? "Build"}</span> <Elapsed from={stage.startedAt} to={stage.endedAt} />
                {stage.wave && <span class="muted clip">wave {stage.wave}</span>}
              </span>
            </h3>
          )}
          <Graph
            nodes={run.jobs
              .filter((job) => stageOf(job) === number)
              .map((job) => ({ ...job, content: <JobNode job={job} selected={job.id === selected} /> }))}
          />
        </div>
      ))}
    </div>
  );
}
