import type { VNode } from "preact";
import type { PipelineView, RunSummary, StageView } from "../../control/model/views.js";
import { write } from "../core/api.js";
import { links } from "../core/links.js";
import { navigate } from "../core/router.js";
import { Action, Reason } from "../ui/action.js";
import { Field, type Fields } from "../ui/form.js";
import { Seen } from "../ui/seen.js";
import { RollBack } from "./roll-back.js";
import { type Revision, revisionLabel, type StageProps, stageRequest } from "./stage-request.js";

/** Lists each revision once, in the order given. */
function RevisionField({ revisions }: { revisions: Revision[] }): VNode {
  const distinct = new Map(revisions.map((candidate) => [candidate.revision, candidate]));
  return (
    <Field label="Revision">
      <select name="revision">
        {[...distinct].map(([revision, candidate]) => (
          <option key={revision} value={revision}>
            {revisionLabel(candidate)}
          </option>
        ))}
      </select>
    </Field>
  );
}

function SeenStage({ stage: { state, live, notes } }: { stage: StageView }): VNode {
  return (
    <Seen state={state}>
      {[...(live ? [`#${live.revision} is live`] : []), ...notes.map(({ text }) => text)].join(". ")}
    </Seen>
  );
}

function RollForward({ runs, ...props }: StageProps & { runs: RunSummary[] }): VNode | null {
  const { name, live, partial, inFlight } = props.stage;
  const newest = Math.max(live?.revision ?? 0, inFlight?.revision ?? 0, (partial?.revision ?? 0) - 1);
  const revisions = runs.flatMap(({ revision, commit, stages }) => {
    const isBuilt = stages.length > 0 && stages.every((stage) => stage.name !== null || stage.status === "succeeded");
    return revision !== null && revision > newest && isBuilt ? [{ revision, commit }] : [];
  });
  if (revisions.length === 0) return null;
  async function rollForward(fields: Fields): Promise<string> {
    const revision = Number(fields.text("revision"));
    const { run } = await write("rollForward", {
      ...stageRequest(props, fields),
      revision,
      reason: fields.text("reason"),
    });
    navigate(links.run(run.id));
    return `Asked to roll ${name} forward to #${revision}`;
  }
  return (
    <Action
      route="rollForward"
      label="Roll forward"
      title={`Roll ${name} forward`}
      look="danger"
      small
      run={rollForward}
    >
      <p>
        The revision goes straight to {name}, past the earlier stages and through its blockers. Approvals still apply,
        and a freeze takes an admin.
      </p>
      <SeenStage stage={props.stage} />
      <RevisionField revisions={revisions} />
      <Reason required />
    </Action>
  );
}

const SWITCHES = {
  stopPromotions: {
    label: "Stop promotions",
    effect: "New revisions queue until someone resumes. One that is under way goes on.",
    done: "Stopped promotions to",
  },
  resumePromotions: {
    label: "Resume promotions",
    effect: "The newest queued revision enters the stage.",
    done: "Resumed promotions to",
  },
  unblockStage: {
    label: "Unblock",
    effect: "The block that the rollback left is lifted, and the newest queued revision enters the stage.",
    done: "Unblocked",
  },
};

function BlockerSwitch({ route, ...props }: StageProps & { route: keyof typeof SWITCHES }): VNode {
  const { label, effect, done } = SWITCHES[route];
  const run = (fields: Fields) => write(route, stageRequest(props, fields)).then(() => `${done} ${props.stage.name}`);
  return (
    <Action
      route={route}
      label={label}
      title={`${label}: ${props.pipeline.name} in ${props.stage.name}`}
      small
      run={run}
    >
      <p>{effect}</p>
      <SeenStage stage={props.stage} />
      <Reason />
    </Action>
  );
}

/** Unblocks several stages at once, since a rollback blocks two. */
export function UnblockAll({ pipeline: { name, project, stages } }: { pipeline: PipelineView }): VNode | null {
  const blocked = stages
    .filter(({ blockers }) => blockers.some(({ kind }) => kind === "rollback"))
    .map((stage) => stage.name);
  if (blocked.length < 2) return null;
  async function unblock(fields: Fields): Promise<string> {
    const seen: Record<string, string> = JSON.parse(fields.text("seen"));
    await write("unblockPipeline", { pipeline: name, project, seen, reason: fields.optional("reason") });
    return `Unblocked ${name}`;
  }
  return (
    <Action route="unblockPipeline" label="Unblock all" title={`Unblock every stage of ${name}`} run={unblock}>
      <p>The blocks on {blocked.join(", ")} are lifted, and the newest revision that is queued for each enters it.</p>
      <Seen state={JSON.stringify(Object.fromEntries(stages.map((stage) => [stage.name, stage.state])))} />
      <Reason />
    </Action>
  );
}

export function StageActions({ runs, ...props }: StageProps & { runs: RunSummary[] }): VNode {
  const kinds = props.stage.blockers.map(({ kind }) => kind);
  const toggle = kinds.includes("stopped") ? "resumePromotions" : "stopPromotions";
  return (
    <>
      {kinds.includes("rollback") && <BlockerSwitch route="unblockStage" {...props} />}
      <BlockerSwitch key={toggle} route={toggle} {...props} />
      <RollBack {...props} small />
      <RollForward {...props} runs={runs} />
    </>
  );
}
