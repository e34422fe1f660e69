import type { VNode } from "preact";
import { useContext } from "preact/hooks";
import {
  approverStandings,
  hasApprovedInFull,
  mayDecide,
  NEVER,
  ruleText,
  stillAwaited,
} from "../../control/model/approval.js";
import type { ApprovalView, Deployment } from "../../control/model/views.js";
import { type Output, write } from "../core/api.js";
import { runName, sentence } from "../core/format.js";
import { links } from "../core/links.js";
import { Me, useCan } from "../core/me.js";
import { useQuery } from "../core/query.js";
import { Approvers } from "../releases/approvers.js";
import { Action, Reason } from "../ui/action.js";
import { Commit } from "../ui/commit.js";
import { Field, type Fields, Form } from "../ui/form.js";
import { Card, Facts, Notice, Page, Warnings } from "../ui/layout.js";
import { Loaded } from "../ui/loaded.js";
import { Status, toneOf } from "../ui/status.js";
import { Time } from "../ui/time.js";
import { ApprovalDetail } from "./approval-detail.js";

type Request = Output<"getApproval">;

/** The most commits that the API lists. */
const MOST_COMMITS = 100;

const HEADINGS: Record<ApprovalView["kind"], string> = {
  manual: "What you are asked",
  step: "What the step will do",
  terraform: "What Terraform will change",
  definition: "What changes in the definition",
  bake: "The bake",
  release: "What the release deploys",
  protection: "What is deployed",
  rejection: "The rejection",
};

function Commits({ request: { approval, live, liveWhenAsked: before, commits } }: { request: Request }): VNode {
  const shown = commits?.length ? commits : approval.commit ? [approval.commit] : [];
  const named = (label: string, { run, revision, commit }: Deployment): VNode => (
    <span class="block">
      {label}: <a href={links.run(run)}>{revision > 0 ? `#${revision}` : run}</a> {commit && <Commit commit={commit} />}
    </span>
  );
  const isUnchanged = live?.run === before?.run;
  const hint = live ? (
    <>
      {before && !isUnchanged && named("Live when this was asked", before)}
      {named(`Live in ${approval.stage}${isUnchanged ? "" : " now"}`, live)}
      {commits?.length === MOST_COMMITS && (
        <span class="block">Only {MOST_COMMITS} are listed, and there may be more.</span>
      )}
      {before && commits === null && <span class="block">The commits in between could not be read.</span>}
    </>
  ) : (
    approval.stage && `This is the first deployment to ${approval.stage}.`
  );
  return (
    <Card
      title={commits?.length ? `Commits since ${isUnchanged ? "the live one" : `#${before?.revision}`}` : "The commit"}
      hint={hint}
      flush
    >
      <ul class="items commits">
        {shown.map((commit) => (
          <li key={commit.sha}>
            <span class="item-text">
              <Commit commit={commit} />
            </span>
            <bdi class="muted">{commit.author}</bdi>
          </li>
        ))}
      </ul>
    </Card>
  );
}

function Decide({ approval }: { approval: ApprovalView }): VNode {
  const { actor } = useContext(Me);
  if (!useCan()("approve"))
    return <Notice tone="quiet">Deciding takes the approver role. An admin can give it to you.</Notice>;
  if (!mayDecide(approval, actor)) return <Notice tone="quiet">Only the listed approvers can decide.</Notice>;
  const decide = (fields: Fields) =>
    write(fields.text("verdict") === "approve" ? "approve" : "reject", {
      approval: approval.id,
      digest: approval.digest,
      comment: fields.optional("comment"),
    });
  const buttons = (
    <>
      <button type="submit" name="verdict" value="reject" class="button large">
        Reject
      </button>
      <button
        type="submit"
        name="verdict"
        value="approve"
        class="button primary large"
        disabled={hasApprovedInFull(approval, actor.name)}
      >
        {approval.kind === "bake" ? "End the bake now" : "Approve"}
      </button>
    </>
  );
  // In a one-line field, Enter would press the first button.
  return (
    <div class="card card-body">
      <Form onSubmit={decide} buttons={buttons}>
        <Field label="Comment" hint={`Optional. Rejecting fails the ${approval.release ? "release" : "run"}.`}>
          <textarea name="comment" rows={2} maxLength={2000} />
        </Field>
      </Form>
    </div>
  );
}

function Outcome({ approval: { status, decision, run, kind, release } }: { approval: ApprovalView }): VNode {
  const follow = (
    <a class="button small" href={release ? links.release(release) : links.run(run)}>
      Follow the {release ? "release" : "run"}
    </a>
  );
  const closed =
    kind === "bake" ? "The bake is over." : `This request ${status === "expired" ? "has expired" : "was withdrawn"}.`;
  return (
    <Notice tone={toneOf(status)} actions={follow} alert>
      {decision ? (
        <>
          {sentence(status)} by {decision.actor.name} <Time iso={decision.at} />
          {decision.comment && `: ${decision.comment}`}
        </>
      ) : (
        closed
      )}
    </Notice>
  );
}

function Newer({ request: { approval, queuedBehind } }: { request: Request }): VNode | null {
  const newest = Math.max(...queuedBehind.map(({ revision }) => revision));
  if (!(newest > (approval.revision ?? 0))) return null;
  async function skip(fields: Fields): Promise<string> {
    await write("supersedeRun", { run: approval.run, reason: fields.optional("reason") });
    return `#${newest} goes next`;
  }
  const action = (
    <Action
      route="supersedeRun"
      label={`Skip to #${newest}`}
      title={`Give up ${runName(approval)} for #${newest}`}
      small
      run={skip}
    >
      <p>This run ends as superseded. The newer one enters {approval.stage}, and asks for its own approval.</p>
      <Reason />
    </Action>
  );
  return (
    <Notice tone="busy" actions={action}>
      A newer revision, #{newest}, is queued behind this one.
    </Notice>
  );
}

function Approval({ request }: { request: Request }): VNode {
  const { approval, relation } = request;
  const { kind, status, stage, release } = approval;
  const approvers = (approval.approvers || approval.rules) && approverStandings(approval);
  const isPending = status === "pending";
  const needs = isPending
    ? `Still needs ${stillAwaited(approval)}.`
    : `Its rules: ${approval.rules?.map((rule) => ruleText(rule)).join(", and ")}.`;
  return (
    <Page
      place={approval}
      title={stage ? `Deploy ${runName(approval)} to ${stage}` : approval.title}
      trail={
        release
          ? [
              ["Releases", "/releases"],
              [approval.title, links.release(release)],
            ]
          : [
              ["Overview", "/"],
              approval.revision === null ? ["Runs", "/runs"] : [approval.name, links.pipeline(approval)],
              [runName(approval), links.run(approval.run, approval.job)],
            ]
      }
      badge={<Status status={status} label={kind === "bake" && isPending ? "Baking" : undefined} />}
      narrow
    >
      {isPending ? <Newer request={request} /> : <Outcome approval={approval} />}
      <Warnings warnings={approval.warnings} />
      {isPending && (relation === "behind" || relation === "diverged") && (
        <Notice tone="wait">
          This commit does not follow from the live one, so deploying it takes out commits that are live in {stage}.
        </Notice>
      )}
      <Card title={HEADINGS[kind]} flush>
        <ApprovalDetail approval={approval} />
        <div class="card-foot">
          <Facts
            inline
            facts={[
              ["Step", approval.job && approval.title],
              [approval.revision === null ? "Project" : "Repository", approval.project],
              ["Asked", <Time key="asked" iso={approval.requestedAt} />],
              [
                kind === "bake" ? "Ends" : "Expires",
                isPending && approval.expiresAt !== NEVER && <Time key="ends" iso={approval.expiresAt} />,
              ],
            ]}
          />
        </div>
      </Card>
      {approvers && <Approvers approvers={approvers} hint={approval.rules && needs} />}
      {approval.commit && <Commits request={request} />}
      {isPending && <Decide approval={approval} />}
    </Page>
  );
}

export function ApprovalPage({ id }: { id: string }): VNode {
  const query = useQuery("getApproval", { approval: id }, ({ approval }) =>
    approval.status === "pending" ? 3000 : undefined,
  );
  return (
    <Loaded query={query} page>
      {(request) => <Approval request={request} />}
    </Loaded>
  );
}
