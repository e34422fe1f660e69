import type { VNode } from "preact";
import type { ApprovalView, JobView, RunView } from "../../control/model/views.js";
import { sentence } from "../core/format.js";
import { links } from "../core/links.js";
import { useQuery } from "../core/query.js";
import { here, useAddress } from "../core/router.js";
import { Empty, Notice, Tabs, Values } from "../ui/layout.js";
import { Loaded } from "../ui/loaded.js";
import { Status, toneOf } from "../ui/status.js";
import { Elapsed, Time } from "../ui/time.js";
import { JobLog } from "./job-log.js";
import { jobState } from "./run-graph.js";

interface JobProps {
  run: RunView;
  job: JobView;
}

function scriptsOf(steps: unknown): Record<string, unknown> {
  const list = Array.isArray(steps) ? (steps as { name: string; run: string }[]) : [];
  return Object.fromEntries(list.map(({ name, run }, index) => [`${index + 1}. ${name}`, run]));
}

function Parameters({ run, job }: JobProps): VNode {
  return (
    <Loaded query={useQuery("getJobParams", { run: run.id, job: job.id })}>
      {({ params }) =>
        Object.keys(params).length === 0 ? (
          <Empty title="This job has no parameters" />
        ) : (
          <div class="card-body">
            <Values values={job.steps ? scriptsOf(params.steps) : params} />
            <p class="hint">Secrets show by name only.</p>
          </div>
        )
      }
    </Loaded>
  );
}

function Outputs({ job }: JobProps): VNode {
  if (Object.keys(job.outputs).length === 0) {
    return <Empty title={job.endedAt ? "This job has no outputs" : "Outputs show when the job has ended"} />;
  }
  return (
    <div class="card-body">
      <Values values={job.outputs} />
    </div>
  );
}

function Decision({ approval: { id, status, decision } }: { approval: ApprovalView }): VNode | null {
  if (!decision) return null;
  return (
    <Notice tone={toneOf(status)} actions={<a href={links.approval(id)}>See the request</a>}>
      {sentence(status)} by {decision.actor.name} <Time iso={decision.at} />
      {decision.comment && `: ${decision.comment}`}
    </Notice>
  );
}

function Log({ run, job }: JobProps): VNode {
  const request = run.approvals.find((approval) => approval.job === job.id);
  if (job.mocked) return <Empty title="This job was mocked, so it did not run" />;
  if (job.reused) {
    return (
      <Empty title="An earlier result was reused">
        {run.cause.of ? (
          <a href={links.run(run.cause.of, job.id)}>See it in the earlier run</a>
        ) : (
          "Nothing that it is built from has changed."
        )}
      </Empty>
    );
  }
  if (job.startedAt === null)
    return <Empty title={job.status === "queued" ? "This job has not started" : "This job did not run"} />;
  if (request?.kind === "manual" || request?.kind === "bake") {
    return (
      <Empty title={request.kind === "bake" ? "A bake only waits" : "A person decides this job"}>
        {request.detail}
      </Empty>
    );
  }
  return <JobLog run={run} job={job} />;
}

const TABS = { Log, Parameters, Outputs };

export function JobPanel({ run, job }: JobProps): VNode {
  const { tab } = useAddress().query;
  const [name, Tab] = Object.entries(TABS).find(([known]) => known.toLowerCase() === tab) ?? ["Log", Log];
  const tabs = Object.keys(TABS).map((known): [string, string] => [
    known,
    here({ job: job.id, tab: known === "Log" ? null : known.toLowerCase() }),
  ]);
  const decided = run.approvals.filter((approval) => approval.job === job.id && approval.status === "approved");
  return (
    <section class="card job" aria-label={`Job ${job.name}`}>
      <header class="job-head">
        <div class="row">
          <h2>
            {job.stage && <span class="aside">{job.stage} / </span>}
            {job.name}
          </h2>
          <Status status={job.status} label={jobState(job)} />
          {job.allowFailure && <span class="tag">may fail</span>}
          <span class="muted">{!job.reused && <Elapsed from={job.startedAt} to={job.endedAt} />}</span>
          {job.type !== "shell" && <code class="muted">{job.type}</code>}
        </div>
        <Tabs label="Job" current={name} tabs={tabs} />
      </header>
      {job.error && !run.error?.includes(job.error) && (
        <Notice tone={job.status === "failed" ? "bad" : "quiet"}>{job.error}</Notice>
      )}
      {decided.map((approval) => (
        <Decision key={approval.id} approval={approval} />
      ))}
      {/* Parameters take in outputs as the jobs before end, so they are read again when the job moves on. */}
      <Tab key={name === "Parameters" ? job.status : name} run={run} job={job} />
    </section>
  );
}
