import type { VNode } from "preact";
import { awaitedApprovers } from "../../control/model/approval.js";
import type { ApprovalView, PipelineView } from "../../control/model/views.js";
import { read } from "../core/api.js";
import { count, runName } from "../core/format.js";
import { links } from "../core/links.js";
import { activeRuns, allPipelines, pendingApprovals } from "../core/pages.js";
import { useLoad } from "../core/query.js";
import { useAddress } from "../core/router.js";
import { FreezeNotices } from "../protection/freezes.js";
import { LiveReleases } from "../releases/live-releases.js";
import { RunTable } from "../run/run-table.js";
import { Commit } from "../ui/commit.js";
import { matches, SearchFilter, Switch } from "../ui/filter.js";
import { Card, Empty, Page } from "../ui/layout.js";
import { Loaded } from "../ui/loaded.js";
import { Status, StatusIcon } from "../ui/status.js";
import { Time } from "../ui/time.js";
import { StageItems } from "./stage.js";

/** Poll this fast only while a run is working: a run may wait for days, and on AWS each read costs money. */
const BUSY_MS = 2000;
const IDLE_MS = 4000;

async function loadOverview() {
  const [pipelines, approvals, active, { live }, { freezes }] = await Promise.all([
    allPipelines(),
    pendingApprovals(),
    activeRuns(),
    read("listLiveReleases", {}),
    read("listFreezes", {}),
  ]);
  return { pipelines, approvals, active, live, freezes };
}

function needsAttention({ latest, stages, project, name }: PipelineView, requests: ApprovalView[]): boolean {
  return (
    latest?.status === "failed" ||
    stages.some(
      ({ notes, blockers }) =>
        notes.some(({ tone }) => tone === "bad") || blockers.some(({ kind }) => kind !== "window" && kind !== "freeze"),
    ) ||
    requests.some((request) => request.project === project && request.name === name)
  );
}

function Requests({ requests }: { requests: ApprovalView[] }): VNode | null {
  if (requests.length === 0) return null;
  return (
    <Card title="Waiting for approval" tone="wait" flush>
      <ul class="items">
        {requests.map((request) => (
          <li key={request.id}>
            <StatusIcon status="pending" />
            <div class="item-text">
              <strong>
                {runName(request)}
                {request.stage && ` to ${request.stage}`} <span class="aside">· {request.title}</span>
              </strong>
              <span class="muted">
                {request.release
                  ? `A release that waits for ${awaitedApprovers(request).join(", ")}`
                  : request.commit && <Commit commit={request.commit} />}
              </span>
            </div>
            <div class="request-end">
              <span class="muted">
                asked <Time iso={request.requestedAt} />
              </span>
              <a
                class="button primary"
                href={request.release ? links.release(request.release) : links.approval(request.id)}
                aria-label={`Review ${request.release ? "" : `${runName(request)}: `}${request.title}`}
              >
                Review
              </a>
            </div>
          </li>
        ))}
      </ul>
    </Card>
  );
}

function PipelineRow({ pipeline, approvals }: { pipeline: PipelineView; approvals: ApprovalView[] }): VNode {
  const { name, project, latest, stages } = pipeline;
  // Each stage shows its own problems. A problem from before the first stage has to be shown here.
  const isBeforeStages = latest?.stages.every((stage) => stage.name === null || stage.startedAt === undefined);
  const problem = latest?.status === "failed" ? latest.error : undefined;
  return (
    <li class="pipeline">
      <div class="pipeline-name">
        <h3>
          <a class="plain" href={links.pipeline(pipeline)}>
            {name}
          </a>
        </h3>
        <span class="muted clip" title={project}>
          {project}
        </span>
        {latest && (
          <a class="row plain" href={links.run(latest.id)}>
            <Status status={latest.status} />
            <span class="aside">
              {latest.revision !== null && `#${latest.revision} · `}
              <Time iso={latest.endedAt ?? latest.createdAt} />
            </span>
          </a>
        )}
        {problem && <p class="pipeline-error">{problem}</p>}
        {isBeforeStages && latest?.waiting && <p class="muted">{latest.waiting.reason}</p>}
      </div>
      {stages.length === 0 ? (
        <p class="muted">Its stages show once a push has a valid definition.</p>
      ) : (
        <ol class="stages" aria-label={`Stages of ${name}`}>
          <StageItems stages={stages} approvals={approvals} />
        </ol>
      )}
    </li>
  );
}

function Pipelines({ pipelines, approvals }: { pipelines: PipelineView[]; approvals: ApprovalView[] }): VNode {
  const { q, show } = useAddress().query;
  if (pipelines.length === 0) {
    return (
      <Card title="Pipelines" flush>
        <Empty title="No pipelines yet">
          Run <code>slipway init</code> in a connected repository, and push. Each <code>pipeline.yaml</code> gets a row
          here. To run scripts on demand, <a href="/blueprints/new">write a blueprint</a>.
        </Empty>
      </Card>
    );
  }
  const requests = approvals.filter(({ kind }) => kind !== "bake");
  const troubled = pipelines.filter((pipeline) => needsAttention(pipeline, requests));
  const shown = (show === "attention" ? troubled : pipelines).filter(({ name, project }) => matches(q, name, project));
  const filters = (
    <>
      <Switch
        label="Which pipelines"
        parameter="show"
        choices={[
          ["all", "All"],
          ["attention", `Need attention (${troubled.length})`],
        ]}
      />
      <SearchFilter label="Filter by name" />
    </>
  );
  return (
    <Card title="Pipelines" actions={filters} flush>
      {shown.length === 0 && <Empty title={q ? "No pipeline matches" : "Nothing has failed, and nothing is stuck"} />}
      <ul>
        {shown.map((pipeline) => (
          <PipelineRow key={links.pipeline(pipeline)} pipeline={pipeline} approvals={approvals} />
        ))}
      </ul>
    </Card>
  );
}

export function Overview(): VNode {
  const overview = useLoad("overview", loadOverview, ({ active }) =>
    active.some(({ status }) => status === "running") ? BUSY_MS : IDLE_MS,
  );
  return (
    <Loaded query={overview} page>
      {({ pipelines, approvals, live, active, freezes }) => {
        const held = new Set<string | null>(approvals.flatMap(({ release }) => release ?? []));
        const launches = active.filter((run) => run.kind === "blueprint" && !held.has(run.release));
        const about = `${count(pipelines.length, "pipeline")}, ${count(active.length, "run")} under way`;
        return (
          <Page title="Overview" about={about}>
            <FreezeNotices freezes={freezes} />
            <Requests requests={approvals.filter(({ kind }) => kind !== "bake")} />
            <Pipelines pipelines={pipelines} approvals={approvals} />
            {launches.length > 0 && (
              <Card title="Blueprints under way" flush>
                <RunTable runs={launches} />
              </Card>
            )}
            <LiveReleases live={live} />
          </Page>
        );
      }}
    </Loaded>
  );
}
