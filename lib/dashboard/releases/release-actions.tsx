import type { VNode } from "preact";
import { useContext } from "preact/hooks";
import type { Release } from "../../control/model/release.js";
import { type Output, write } from "../core/api.js";
import { links } from "../core/links.js";
import { Me } from "../core/me.js";
import { navigate } from "../core/router.js";
import { Action, Reason } from "../ui/action.js";
import { Choices, Field, type Fields } from "../ui/form.js";
import { Warnings } from "../ui/layout.js";
import { Seen } from "../ui/seen.js";

export function isOpen({ status }: Release): boolean {
  return status === "pending_approval" || status === "queued" || status === "running";
}

type Shown = Output<"getRelease">;

function Approve({ release: { id, title, environments }, warnings, state, approval }: Shown): VNode {
  const approve = (fields: Fields) =>
    write("approveRelease", {
      release: id,
      digest: approval?.digest,
      comment: fields.optional("comment"),
      seen: fields.text("seen"),
    }).then(() => `Approved ${title}`);
  return (
    <Action route="approveRelease" label="Approve" title={`Approve ${title}`} icon="check" look="primary" run={approve}>
      <p>
        Once every approver has agreed, it is deployed{environments.length > 0 && ` to ${environments.join(", ")}`}.
      </p>
      <Seen state={state} />
      <Warnings warnings={warnings} />
      <Field label="Comment" hint="Optional. It goes in the audit log.">
        <input name="comment" maxLength={500} autocomplete="off" />
      </Field>
    </Action>
  );
}

function Reject({ release: { id, title }, approval }: Shown): VNode {
  const reject = (fields: Fields) =>
    write("rejectRelease", { release: id, digest: approval?.digest, comment: fields.optional("reason") }).then(
      () => `Rejected ${title}`,
    );
  return (
    <Action route="rejectRelease" label="Reject" title={`Reject ${title}`} look="danger" run={reject}>
      <p>The release fails, whoever else has approved it. Nothing is deployed.</p>
      <Reason />
    </Action>
  );
}

function Cancel({ release }: { release: Release }): VNode {
  const label = isOpen(release) ? "Cancel release" : "Call off the rollback";
  const cancel = (fields: Fields) =>
    write("cancelRelease", { release: release.id, reason: fields.optional("reason") }).then(() => undefined);
  return (
    <Action
      route="cancelRelease"
      label={label}
      title={`${label}: ${release.title}`}
      icon="ban"
      look="danger"
      run={cancel}
    >
      <p>Its runs are stopped, and nothing is rolled back. What has been deployed stays.</p>
      <Reason />
    </Action>
  );
}

function Redeploy({ release: { id, title, environments } }: { release: Release }): VNode {
  async function redeploy(fields: Fields): Promise<undefined> {
    const chosen = fields.list("environments");
    if (chosen.length === 0 && environments.length > 0) throw new Error("Choose at least one environment.");
    const { release } = await write("redeployRelease", {
      release: id,
      title: fields.text("title"),
      environments: chosen,
    });
    navigate(links.release(release.id));
  }
  return (
    <Action route="redeployRelease" label="Deploy again" title={`Deploy ${title} again`} icon="again" run={redeploy}>
      <p>A new release gets the same text, file, inputs and approvers. This is how you go back to an earlier one.</p>
      <Field label="Title">
        <input name="title" required maxLength={200} defaultValue={title} autocomplete="off" />
      </Field>
      {environments.length > 0 && (
        <Choices
          legend="Environments"
          name="environments"
          type="checkbox"
          choices={environments.map((value) => ({ value }))}
          chosen={environments}
        />
      )}
    </Action>
  );
}

export function ReleaseActions(shown: Shown): VNode {
  const { release } = shown;
  const { actor } = useContext(Me);
  const listed =
    release.status === "pending_approval" && release.approvers.find(({ name }) => name === actor.name.toLowerCase());
  const canCancel = release.cancelledBy === null && (isOpen(release) || release.rollback?.outcome === null);
  return (
    <>
      {canCancel && <Cancel release={release} />}
      {!isOpen(release) && <Redeploy release={release} />}
      {listed && <Reject {...shown} />}
      {listed && listed.approvedAt === null && <Approve {...shown} />}
    </>
  );
}
