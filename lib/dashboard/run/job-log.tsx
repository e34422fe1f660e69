import type { VNode } from "preact";
import { useEffect, useMemo, useRef } from "preact/hooks";
import type { JobView, RunView } from "../../control/model/views.js";
import { here, useAddress } from "../core/router.js";
import { DownloadButton } from "../log/download-button.js";
import { LogView } from "../log/log-view.js";
import { downloadLogs, useLog } from "../log/use-log.js";
import { StatusIcon } from "../ui/status.js";
import { Elapsed } from "../ui/time.js";

type Step = NonNullable<JobView["steps"]>[number];

function StepRow({ step }: { step: Step }): VNode {
  return (
    <>
      <StatusIcon status={step.status} />
      <span class="clip" title={step.name}>
        {step.name}
      </span>
      <span class="muted">
        {step.attempts > 1 && `${step.attempts} attempts, `}
        <Elapsed from={step.startedAt} to={step.endedAt} />
      </span>
    </>
  );
}

/** A job's log beside its steps. A failed job opens at its error, unless the address names a line. */
export function JobLog({ run, job }: { run: RunView; job: JobView }): VNode {
  const log = useLog(run.id, job.id);
  const { lines } = log;
  const steps = job.steps ?? [];
  const begun = steps.filter(({ attempts }) => attempts > 0).length;
  const starts = useMemo(() => lines.headings(steps), [lines.length, begun]);
  const errorOf = (step: number) => lines.errorBefore(step < 0 ? undefined : starts.slice(step + 1).find(Boolean));

  const asked = Number(useAddress().query.line);
  const hasLines = lines.length > 0;
  const hasFailed = job.status === "failed" && log.complete && hasLines;
  const atError = hasFailed ? errorOf(steps.findIndex(({ status }) => status === "failed")) : undefined;
  const target = Number.isInteger(asked) && asked > 0 ? asked : atError;
  const current = starts.findLastIndex((start) => start !== undefined && start <= (target ?? 0));
  // A link to a line should show the log, which may be below the fold.
  const body = useRef<HTMLDivElement>(null);
  useEffect(() => {
    if (asked > 0 && hasLines) body.current?.scrollIntoView({ block: "nearest" });
  }, [hasLines]);
  const linkTo = (line: number) => here({ job: job.id, line });

  return (
    <div class="job-body" ref={body}>
      {steps.length > 0 && (
        <nav class="steps" aria-label="Steps">
          {steps.map((step, index) => {
            const start = starts[index];
            return start === undefined ? (
              <div key={index} class="step">
                <StepRow step={step} />
              </div>
            ) : (
              <a
                key={index}
                class="step"
                href={linkTo(step.status === "failed" ? errorOf(index) : start)}
                data-replace
                aria-current={index === current ? "step" : undefined}
              >
                <StepRow step={step} />
              </a>
            );
          })}
        </nav>
      )}
      <LogView
        log={log}
        target={target}
        linkTo={linkTo}
        placeholder={log.complete ? "The job printed nothing." : "Waiting for output…"}
        tools={
          <DownloadButton label="Download" download={() => downloadLogs(run.id, [job], `${run.name}-${job.key}`)} />
        }
      />
    </div>
  );
}
