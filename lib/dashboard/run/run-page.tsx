import type { VNode } from "preact";
import type { JobView, RunView } from "../../control/model/views.js";
import { runName } from "../core/format.js";
import { links } from "../core/links.js";
import { useQuery } from "../core/query.js";
import { useAddress } from "../core/router.js";
import { DownloadButton } from "../log/download-button.js";
import { downloadLogs } from "../log/use-log.js";
import { AuditEvents } from "../settings/audit.js";
import { Commit } from "../ui/commit.js";
import { Switch } from "../ui/filter.js";
import { Icon } from "../ui/icon.js";
import { Card, Page, Values } from "../ui/layout.js";
import { Loaded } from "../ui/loaded.js";
import { Elapsed, Time } from "../ui/time.js";
import { JobPanel } from "./job-panel.js";
import { RunActions } from "./run-actions.js";
import { RunGraph } from "./run-graph.js";
import { RunNotices } from "./run-notices.js";
import { causeOf, RunStatus } from "./run-table.js";
import { Timeline } from "./timeline.js";

/** The job to show when the user has not chosen one. */
function jobOfInterest({ jobs }: RunView): JobView | undefined {
  const ran = jobs.filter((job) => job.startedAt !== null && !job.reused);
  return (
    jobs.find((job) => job.status === "failed" && !job.allowFailure) ??
    jobs.find((job) => job.status === "running") ??
    jobs.find((job) => job.status === "waiting" || (job.status === "queued" && job.error !== null)) ??
    ran.findLast((job) => !/:APPROVAL:(BAKE|MANUAL)$/.test(job.type)) ??
    jobs[0]
  );
}

function About({ run }: { run: RunView }): VNode {
  const { title, commit, branch, cause, release, superseded } = run;
  return (
    <>
      {title && <bdi class="about-lead">{title}</bdi>}
      {commit && (
        <span class="about-lead">
          <Commit commit={commit} />
        </span>
      )}
      {branch && (
        <span>
          <Icon name="branch" /> {branch}
        </span>
      )}
      <span>
        {causeOf(cause)} <Time iso={run.createdAt} />
        {cause.reason && `: ${cause.reason}`}
      </span>
      <span>
        <Icon name="clock" /> <Elapsed from={run.createdAt} to={run.endedAt} />
      </span>
      <code title="The id of the run">{run.id}</code>
      {cause.of && <a href={links.run(cause.of)}>Earlier run</a>}
      {release && <a href={links.release(release)}>Release</a>}
      {superseded.length > 0 && <span>Overtook {superseded.map((revision) => `#${revision}`).join(", ")}</span>}
    </>
  );
}

function Events({ run }: { run: RunView }): VNode {
  const { after } = useAddress().query;
  return <AuditEvents filter={{ run: run.id, after }} pace={run.endedAt ? undefined : 3000} />;
}

function Jobs({ run }: { run: RunView }): VNode {
  const { job: asked, view } = useAddress().query;
  const job = run.jobs.find(({ id }) => id === asked) ?? jobOfInterest(run);
  const withLogs = run.jobs.filter(({ startedAt, reused }) => startedAt !== null && !reused);
  const named = withLogs.map(({ id, stage, name }) => ({ id, name: stage ? `${stage} / ${name}` : name }));
  const actions = (
    <>
      {named.length > 1 && (
        <DownloadButton label="All logs" download={() => downloadLogs(run.id, named, `${run.name}-${run.id}`)} />
      )}
      <Switch
        label="View of the jobs"
        parameter="view"
        choices={[
          ["graph", "Graph"],
          ["timeline", "Timeline"],
          ["events", "Events"],
        ]}
      />
    </>
  );
  const View = view === "timeline" ? Timeline : view === "events" ? Events : RunGraph;
  return (
    <>
      <Card title="Jobs" actions={actions} flush>
        <View run={run} selected={job?.id} />
      </Card>
      {job && <JobPanel key={job.id} run={run} job={job} />}
    </>
  );
}

function trailOf(run: RunView): [string, string][] {
  if (run.kind === "registry") return [["Registries", "/settings/registries"]];
  const list = run.kind === "pipeline" ? links.pipeline(run) : links.runs(run);
  return [
    ["Runs", "/runs"],
    [`${run.name} in ${run.project}`, list],
  ];
}

export function RunPage({ id }: { id: string }): VNode {
  const query = useQuery("getRun", { run: id }, ({ run }) =>
    run.endedAt ? undefined : run.status === "running" ? 1000 : 2000,
  );
  return (
    <Loaded query={query} page>
      {({ run }) => (
        <Page
          place={run}
          title={run.environment ? `${runName(run)} in ${run.environment}` : runName(run)}
          trail={trailOf(run)}
          badge={
            <span role="status" aria-label="Status of the run">
              <RunStatus run={run} />
            </span>
          }
          about={<About run={run} />}
          actions={<RunActions run={run} />}
        >
          <RunNotices run={run} />
          {run.jobs.length > 0 && <Jobs run={run} />}
          {run.used?.map(({ stage, pipeline, revision, outputs }) => (
            <Card key={`${stage}/${pipeline}`} title={`Read from ${pipeline} #${revision} in ${stage}`}>
              <Values values={outputs} />
            </Card>
          ))}
          {Object.keys(run.inputs).length > 0 && (
            <Card title="Inputs given at the launch">
              <Values values={run.inputs} />
            </Card>
          )}
        </Page>
      )}
    </Loaded>
  );
}
