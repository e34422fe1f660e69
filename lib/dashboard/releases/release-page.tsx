import type { VNode } from "preact";
import { NEVER, refusalOf, releaseApprovers } from "../../control/model/approval.js";
import type { Release, RollbackPolicy } from "../../control/model/release.js";
import type { ApprovalView } from "../../control/model/views.js";
import { write } from "../core/api.js";
import { duration, fileSize } from "../core/format.js";
import { links } from "../core/links.js";
import { useQuery } from "../core/query.js";
import { RunTable } from "../run/run-table.js";
import { Field, type Fields, Form } from "../ui/form.js";
import { Card, Facts, Notice, Page, Values, Warnings } from "../ui/layout.js";
import { Loaded } from "../ui/loaded.js";
import { Status } from "../ui/status.js";
import { Time } from "../ui/time.js";
import { Approvers } from "./approvers.js";
import { isOpen, ReleaseActions } from "./release-actions.js";

function describePolicy({ job, delaySeconds, to }: RollbackPolicy): string {
  const target = {
    "last-successful": "the last successful release",
    release: "a chosen release",
    version: "a chosen version",
  }[to.mode];
  const delay = delaySeconds > 0 ? `, after ${duration(delaySeconds * 1000)}` : "";
  return `To ${target} if ${job === null ? "a run" : `the job ${job}`} fails${delay}`;
}

function Rollback({ rollback: { dueAt, outcome, releases } }: { rollback: NonNullable<Release["rollback"]> }): VNode {
  const actions = releases.map((id) => (
    <a key={id} class="button small" href={links.release(id)}>
      Open the rollback
    </a>
  ));
  return (
    <Notice tone={outcome === null ? "wait" : "quiet"} actions={actions}>
      {outcome ?? (
        <>
          A rollback is due <Time iso={dueAt} />.
        </>
      )}
    </Notice>
  );
}

function Request({ approval }: { approval: ApprovalView }): VNode | null {
  const refusal = refusalOf(approval);
  if (refusal) return <Notice tone="bad">{refusal}</Notice>;
  if (approval.status !== "pending" || approval.expiresAt === NEVER) return null;
  return (
    <Notice tone="wait">
      The request for approval expires <Time iso={approval.expiresAt} />.
    </Notice>
  );
}

function Details({ release }: { release: Release }): VNode {
  const { project, blueprint, version, file, environments, mode, rollbackPolicy, rollbackOf, restores } = release;
  const order = environments.length > 1 ? (mode === "parallel" ? ", all at once" : ", one after another") : "";
  return (
    <Card title="What it deploys">
      <Facts
        facts={[
          [
            "Blueprint",
            <a key="blueprint" href={links.blueprint({ project, name: blueprint }, version)}>
              {blueprint}, version {version}
            </a>,
          ],
          ["Environments", environments.length > 0 && environments.join(", ") + order],
          ["File", file && `${file.name} (${fileSize(file.size)})`],
          ["From", file?.origin && `${file.origin.repository}, ${file.origin.tag}`],
          ["SHA-256", file && <code key="hash">{file.sha256}</code>],
          ["Rollback", rollbackPolicy ? describePolicy(rollbackPolicy) : "By hand only"],
          [
            "Restores",
            restores && (
              <a key="restored" href={links.release(restores.id)}>
                <bdi>{restores.title}</bdi>
              </a>
            ),
          ],
          [
            "Rolls back",
            rollbackOf && (
              <a key="failed" href={links.release(rollbackOf)}>
                The failed release
              </a>
            ),
          ],
        ]}
      />
      {Object.keys(release.inputs).length > 0 && (
        <>
          <h3>Inputs</h3>
          <Values values={release.inputs} />
        </>
      )}
    </Card>
  );
}

function Comments({ release: { id, comments } }: { release: Release }): VNode {
  async function comment(fields: Fields, form: HTMLFormElement): Promise<void> {
    await write("commentOnRelease", { release: id, text: fields.text("text") });
    form.reset();
  }
  const button = (
    <button type="submit" class="button">
      Comment
    </button>
  );
  return (
    <Card title="Comments">
      {comments.map(({ actor, at, text }) => (
        <div key={at}>
          <strong>{actor.name}</strong>{" "}
          <span class="muted">
            <Time iso={at} />
          </span>
          <p class="as-written">{text}</p>
        </div>
      ))}
      <Form onSubmit={comment} buttons={button}>
        <Field label="Your comment">
          <textarea name="text" required rows={2} maxLength={1000} />
        </Field>
      </Form>
    </Card>
  );
}

export function ReleasePage({ id }: { id: string }): VNode {
  const query = useQuery("getRelease", { release: id }, ({ release }) => (isOpen(release) ? 1500 : 5000));
  return (
    <Loaded query={query} page>
      {({ release, runs, warnings, approval, ...standing }) => (
        <Page
          place={{ project: release.project, name: release.blueprint }}
          title={release.title}
          trail={[["Releases", "/releases"]]}
          badge={
            <span role="status" aria-label="Status of the release">
              <Status status={release.status} />
            </span>
          }
          about={
            <span>
              Created in {release.project} by {release.createdBy.name} <Time iso={release.createdAt} />
            </span>
          }
          actions={<ReleaseActions {...{ release, runs, warnings, approval, ...standing }} />}
        >
          <Warnings warnings={warnings} />
          {release.cancelledBy && <Notice tone="quiet">Stopped by {release.cancelledBy.name}.</Notice>}
          {approval && !release.cancelledBy && <Request approval={approval} />}
          {release.rollback && <Rollback rollback={release.rollback} />}
          <div class="split">
            <div class="stack">
              <Details release={release} />
              {release.approvers.length > 0 && <Approvers approvers={releaseApprovers(release, approval)} />}
            </div>
            <Comments release={release} />
          </div>
          <Card title="Runs" flush>
            <RunTable runs={runs} />
          </Card>
        </Page>
      )}
    </Loaded>
  );
}
