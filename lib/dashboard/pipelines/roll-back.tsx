import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { RollbackPreview } from "../../control/model/views.js";
import { wavesAfter } from "../../plan/waves.js";
import { write } from "../core/api.js";
import { links } from "../core/links.js";
import { useQuery } from "../core/query.js";
import { navigate } from "../core/router.js";
import { Action, Reason } from "../ui/action.js";
import { Choices, Field, type Fields } from "../ui/form.js";
import { Warnings } from "../ui/layout.js";
import { Loaded } from "../ui/loaded.js";
import { revisionLabel, type StageProps, stageRequest } from "./stage-request.js";

const ACTIONS = { run: "runs", try: "runs", keep: "is kept", skip: "is skipped" };

function Preview({ preview, stage, isLast }: { preview: RollbackPreview; stage: string; isLast: boolean }): VNode {
  const { target, follows, cancels, notes, jobs, state } = preview;
  return (
    <>
      <input type="hidden" name="seen" value={state} />
      <input type="hidden" name="target" value={target.revision} />
      <p>
        {follows ? `${stage} is being rolled back already, to ` : `${stage} goes back to `}
        <strong>
          <bdi>{revisionLabel(target)}</bdi>
        </strong>
        . {cancels && `#${cancels.revision}, which is in the stage, is cancelled. `}
        {isLast ? "The stage then stays" : "This stage and the next then stay"} blocked until someone has looked.
      </p>
      <Warnings warnings={notes} />
      <details>
        <summary>What the rollback runs</summary>
        <ul>
          {jobs.map(({ name, action, reason }) => (
            <li key={name}>
              <bdi>{name}</bdi> {ACTIONS[action]}. <span class="muted">{reason}</span>
            </li>
          ))}
        </ul>
      </details>
    </>
  );
}

/** Loads the preview on opening, on each choice and after a refusal, but never while the user is reading it. */
function RollBackFields({ pipeline, stage }: StageProps): VNode {
  const [revision, setRevision] = useState<number>();
  const [withTerraform, setWithTerraform] = useState(false);
  const order = { pipeline: pipeline.name, project: pipeline.project, stage: stage.name, revision, withTerraform };
  const preview = useQuery("previewRollback", order);
  const known = stage.live ? [stage.live, ...stage.history] : [];
  return (
    <>
      <Loaded query={preview}>
        {(data) => (
          <Preview preview={data} stage={stage.name} isLast={wavesAfter(pipeline.stages, stage.name).length === 0} />
        )}
      </Loaded>
      <Field label="Revision">
        <select onChange={({ currentTarget }) => setRevision(Number(currentTarget.value) || undefined)}>
          <option value="">The last good one</option>
          {known.map((one) => (
            <option key={one.revision} value={one.revision}>
              {revisionLabel(one)} {one === stage.live && "(live)"}
            </option>
          ))}
        </select>
      </Field>
      <Choices
        legend="Infrastructure"
        name="terraform"
        type="checkbox"
        choices={[{ value: "on", label: "Also apply that revision's Terraform code" }]}
        onChange={(_value, checked) => setWithTerraform(checked)}
      />
      <Reason />
    </>
  );
}

/** The small button is shown on its stage. The large button is shown elsewhere, so its label names the stage. */
export function RollBack({ small, ...props }: StageProps & { small?: boolean }): VNode | null {
  const { name, live, history, partial, rollback } = props.stage;
  if (!live || (history.length === 0 && !partial && !rollback)) return null;
  async function rollBack(fields: Fields): Promise<undefined> {
    if (!fields.has("target")) throw new Error("Choose a revision to go back to.");
    const { run } = await write("rollBack", {
      ...stageRequest(props, fields),
      revision: Number(fields.text("target")),
      withTerraform: fields.has("terraform"),
    });
    navigate(links.run(run.id));
  }
  return (
    <Action
      route="rollBack"
      label={small ? "Roll back" : `Roll back ${name}`}
      confirm="Roll back"
      title={`Roll back ${props.pipeline.name} in ${name}`}
      icon="undo"
      look="danger"
      small={small}
      run={rollBack}
    >
      <RollBackFields {...props} />
    </Action>
  );
}
