import type { VNode } from "preact";
import { refusalOf } from "../../control/model/approval.js";
import type { RunView } from "../../control/model/views.js";
import { type Input, write } from "../core/api.js";
import { runName } from "../core/format.js";
import { links } from "../core/links.js";
import { useQuery } from "../core/query.js";
import { navigate } from "../core/router.js";
import { RollBack } from "../pipelines/roll-back.js";
import { Action, Reason } from "../ui/action.js";
import type { Fields } from "../ui/form.js";
import { Warnings } from "../ui/layout.js";

type Repeat = NonNullable<Input<"rerun">["repeat"]>;

const REPEATS: Record<Repeat, { label: string; effect: string }> = {
  all: { label: "Rerun all", effect: "A new run does every job of the same plan again." },
  "failed-jobs": {
    label: "Rerun failed",
    effect:
      "A new run does the jobs that did not succeed, and those after them. It keeps the other results, unless something else has been deployed there since.",
  },
  "failed-stage": {
    label: "Retry stage",
    effect: "A new run starts the stage that did not succeed from its first step. It keeps the earlier stages.",
  },
};

function Backwards({ release, environment }: { release: string; environment: string | null }): VNode {
  const { backwards = [] } = useQuery("getRelease", { release }, 3000).data ?? {};
  return <Warnings warnings={backwards.flatMap((one) => (one.environment === environment ? one.text : []))} />;
}

function Rerun({ run, repeat }: { run: RunView; repeat: Repeat }): VNode {
  const { label, effect } = REPEATS[repeat];
  async function rerun(fields: Fields): Promise<undefined> {
    const started = await write("rerun", { run: run.id, repeat, reason: fields.optional("reason") });
    navigate(links.run(started.run.id));
  }
  const look = repeat === "failed-jobs" ? ({ look: "primary", icon: "again" } as const) : {};
  return (
    <Action route="rerun" label={label} title={`${label}: ${runName(run)}`} {...look} run={rerun}>
      <p>{effect}</p>
      {run.release && <Backwards release={run.release} environment={run.environment} />}
      <Reason />
    </Action>
  );
}

function Cancel({ run }: { run: RunView }): VNode {
  const cancel = (fields: Fields) =>
    write("cancelRun", { run: run.id, reason: fields.optional("reason") }).then(() => `Cancelling ${runName(run)}`);
  return (
    <Action route="cancelRun" label="Cancel run" title={`Cancel ${runName(run)}`} icon="ban" look="danger" run={cancel}>
      <p>Running jobs are stopped and clean up. What has been deployed stays.</p>
      <Reason />
    </Action>
  );
}

/** Rolls back the furthest stage where this run is live, under way or partly deployed. */
function RollBackFrom({ run }: { run: RunView }): VNode | null {
  const { data } = useQuery("getPipeline", { pipeline: run.name, project: run.project });
  const stage = data?.pipeline.stages.findLast(({ live, inFlight, partial }) =>
    [live, inFlight, partial].some((deployment) => deployment?.run === run.id),
  );
  return data && stage ? <RollBack pipeline={data.pipeline} stage={stage} /> : null;
}

export function RunActions({ run }: { run: RunView }): VNode {
  const isPipeline = run.kind === "pipeline";
  const isRefused = run.approvals.some((request) => request.kind === "release" && refusalOf(request));
  const canRepeat =
    !isRefused &&
    run.endedAt !== null &&
    run.jobs.length > 0 &&
    run.kind !== "registry" &&
    run.cause.kind !== "rollback";
  const isUnfinished = canRepeat && run.status !== "succeeded";
  return (
    <>
      {run.kind !== "registry" && (
        <a class="button" href={links.evidence(run.id)}>
          Evidence
        </a>
      )}
      {isPipeline && <RollBackFrom key={run.stages.map(({ status }) => status).join()} run={run} />}
      {run.endedAt === null && !run.cancelling && <Cancel run={run} />}
      {canRepeat && <Rerun run={run} repeat="all" />}
      {isUnfinished && isPipeline && <Rerun run={run} repeat="failed-stage" />}
      {isUnfinished && <Rerun run={run} repeat="failed-jobs" />}
    </>
  );
}
