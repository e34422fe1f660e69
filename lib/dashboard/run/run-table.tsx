import type { VNode } from "preact";
import type { Cause, JobStatus, RunSummary } from "../../control/model/views.js";
import { runName, sentence } from "../core/format.js";
import { links } from "../core/links.js";
import { Commit } from "../ui/commit.js";
import { Empty } from "../ui/layout.js";
import { Status, StatusIcon } from "../ui/status.js";
import { Table } from "../ui/table.js";
import { Elapsed, Time } from "../ui/time.js";

export function causeOf({ kind, actor }: Cause): string {
  return `${kind === "manual" ? "Launch" : sentence(kind)} by ${actor.name}`;
}

export function RunStatus({ run }: { run: RunSummary }): VNode {
  return <Status status={run.status} label={run.cancelling ? "Cancelling" : undefined} />;
}

/** A stage that is held for a decision is recorded as running. */
export function stageStatus(run: RunSummary, recorded: JobStatus): JobStatus {
  return recorded === "running" && run.status === "waiting" ? "waiting" : recorded;
}

function Where({ run }: { run: RunSummary }): VNode {
  return (
    <span class="progress">
      {run.environment && <span class="tag">{run.environment}</span>}
      {run.stages.map(
        ({ name, status }) =>
          name !== null && (
            <span key={name} class="nowrap">
              <StatusIcon status={stageStatus(run, status)} /> {name}
            </span>
          ),
      )}
    </span>
  );
}

export function RunTable({
  runs,
  empty = <Empty title="No runs yet" />,
}: {
  runs: RunSummary[];
  empty?: VNode;
}): VNode {
  return (
    <div class="runs">
      {" "}
      <Table
        rows={runs}
        id={(run) => run.id}
        empty={empty}
        columns={{
          Run: (run) => (
            <div class="item-text">
              <a class="plain" href={links.run(run.id)}>
                {runName(run)}
              </a>
              <span class="muted">{run.title ?? (run.commit ? <Commit commit={run.commit} /> : run.project)}</span>
            </div>
          ),
          Status: (run) => <RunStatus run={run} />,
          Where: (run) =>
            (run.environment !== null || run.stages.some(({ name }) => name !== null)) && <Where run={run} />,
          Started: (run) => (
            <div class="item-text">
              <Time iso={run.createdAt} />
              <span class="muted">{causeOf(run.cause)}</span>
            </div>
          ),
          Took: (run) => <Elapsed from={run.createdAt} to={run.endedAt} />,
        }}
      />
    </div>
  );
}
