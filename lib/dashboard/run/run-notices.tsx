import type { VNode } from "preact";
import { FROZEN } from "../../control/model/protection-text.js";
import type { ApprovalView, RunView, Waiting } from "../../control/model/views.js";
import { write } from "../core/api.js";
import { runName } from "../core/format.js";
import { links } from "../core/links.js";
import { Action, Reason } from "../ui/action.js";
import type { Fields } from "../ui/form.js";
import { Notice } from "../ui/layout.js";
import { Diagnostics } from "../ui/loaded.js";
import { Seen } from "../ui/seen.js";
import { Time } from "../ui/time.js";

function Request({ approval: { id, kind, title, stage, expiresAt } }: { approval: ApprovalView }): VNode {
  const isBake = kind === "bake";
  const review = (
    <a class={isBake ? "button small" : "button small primary"} href={links.approval(id)}>
      {isBake ? "End or fail the bake" : "Approve or reject"}
    </a>
  );
  return (
    <Notice tone={isBake ? "busy" : "wait"} actions={review}>
      <strong>{title}</strong>
      {stage && ` in ${stage}`}{" "}
      {isBake ? (
        <>
          bakes until <Time iso={expiresAt} as="clock" />
        </>
      ) : (
        "awaits approval"
      )}
      .
    </Notice>
  );
}

function Held({ run, waiting }: { run: RunView; waiting: Waiting }): VNode {
  const bypass = (fields: Fields) =>
    write("bypassBlockers", { run: run.id, reason: fields.text("reason"), seen: fields.raw("seen") }).then(
      () => `Let ${runName(run)} through`,
    );
  const awaitsRelease = run.approvals.some(({ kind, status }) => kind === "release" && status === "pending");
  const isBlocked = run.status === "waiting" && !awaitsRelease;
  const actions = isBlocked ? (
    <Action
      route="bypassBlockers"
      label="Let it through"
      title={`Let ${runName(run)} through`}
      look="danger"
      small
      run={bypass}
    >
      <p>
        This run alone passes the blockers and the window of the stage that it waits for. Approvals still apply, and a
        freeze takes an admin.
      </p>
      <Seen state={waiting.reason}>{waiting.reason}</Seen>
      <Reason required />
    </Action>
  ) : (
    run.release && (
      <a class="button small" href={links.release(run.release)}>
        Open the release
      </a>
    )
  );
  return (
    <Notice tone="wait" actions={actions}>
      {waiting.reason}{" "}
      <span class="muted">
        (began <Time iso={waiting.since} />)
      </span>
    </Notice>
  );
}

/** Explains the run's state, and what the user can do about it. */
export function RunNotices({ run }: { run: RunView }): VNode {
  const requests = run.approvals.filter(({ status }) => status === "pending");
  // A request before a stage stays open during a freeze, which is then the reason for waiting.
  const isFrozen =
    requests.some(({ job, stage }) => job === null && stage !== null) && run.waiting?.reason.startsWith(FROZEN);
  const isInvalid = run.diagnostics.some(({ severity }) => severity === "error");
  return (
    <>
      {run.error && !isInvalid && <Notice tone={run.status === "failed" ? "bad" : "quiet"}>{run.error}</Notice>}
      {run.diagnostics.length > 0 && (
        <Notice tone={isInvalid ? "bad" : "quiet"}>
          <Diagnostics diagnostics={run.diagnostics} />
        </Notice>
      )}
      {run.suspended && (
        <Notice tone="wait">
          The process that ran this has ended. <code>slipway resume {run.id}</code> carries it on.
        </Notice>
      )}
      {requests.map((approval) => (
        <Request key={approval.id} approval={approval} />
      ))}
      {run.waiting && (requests.length === 0 || isFrozen) && <Held run={run} waiting={run.waiting} />}
      {run.queuedBehind.length > 0 && (
        <Notice tone="quiet">
          Queued behind this run:{" "}
          {run.queuedBehind.map(({ run: id, revision }) => (
            <a key={id} class="spaced" href={links.run(id)}>
              {revision === null ? id : `#${revision}`}
            </a>
          ))}
        </Notice>
      )}
    </>
  );
}
