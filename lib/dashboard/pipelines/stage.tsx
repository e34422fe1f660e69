import type { ComponentChildren, VNode } from "preact";
import type { ApprovalView, LaneNote, StageView } from "../../control/model/views.js";
import { inWaves } from "../../plan/waves.js";
import { links } from "../core/links.js";
import { Commit } from "../ui/commit.js";
import { Icon } from "../ui/icon.js";
import { LaneNotes } from "../ui/lane-notes.js";
import { Time } from "../ui/time.js";

interface StageProps {
  stage: StageView;
  /** The pending requests, of any pipeline. */
  approvals: ApprovalView[];
  /** The stage's buttons. */
  children?: ComponentChildren;
}

function Stage({ stage, approvals, children }: StageProps): VNode {
  const { name, region, accountId, live, partial, notes } = stage;
  function requestOf({ kind, run }: LaneNote): string | undefined {
    const request = approvals.find((one) => one.run === run && one.stage === name && one.kind !== "bake");
    return kind === "in-flight" && request ? links.approval(request.id) : undefined;
  }
  return (
    <li class="stage">
      <Icon name="right" />
      <div class="stage-head">
        <strong class="clip">{name}</strong>
        <span class="muted nowrap" title={`Account ${accountId}`}>
          {region}
        </span>
      </div>
      {live ? (
        <a class="stage-live" href={links.run(live.run)}>
          {live.commit && <Commit commit={live.commit} />}
          <span class="muted">
            {!partial && (
              <span class="status-icon good">
                <Icon name="check" />
              </span>
            )}{" "}
            #{live.revision} {live.sideBranch && `from ${live.sideBranch} `}went live <Time iso={live.at} />
            {partial && `, and #${partial.revision} has changed the stage since`}
          </span>
        </a>
      ) : (
        <p class="muted">{partial ? "No revision has succeeded here yet" : "Nothing is live yet"}</p>
      )}
      <LaneNotes notes={notes} linkOf={requestOf} />
      {children && <div class="row stage-actions">{children}</div>}
    </li>
  );
}

interface StagesProps {
  stages: StageView[];
  approvals: ApprovalView[];
  actionsOf?(stage: StageView): ComponentChildren;
}

/** The items of a list of stages. The stages of a wave share one item, and stand side by side in it. */
export function StageItems({ stages, approvals, actionsOf }: StagesProps): VNode {
  const card = (stage: StageView): VNode => (
    <Stage key={stage.name} stage={stage} approvals={approvals}>
      {actionsOf?.(stage)}
    </Stage>
  );
  const items = inWaves(stages, ({ wave }) => wave).map((group) => {
    const [{ wave }] = group;
    if (wave === undefined) return card(group[0]);
    return (
      <li class="wave" key={wave}>
        <span class="muted clip">Wave {wave}: these deploy together</span>
        <ul class="stages" aria-label={`Wave ${wave}`}>
          {group.map(card)}
        </ul>
      </li>
    );
  });
  return <>{items}</>;
}
