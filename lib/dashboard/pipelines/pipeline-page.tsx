import type { VNode } from "preact";
import type { PipelineView } from "../../control/model/views.js";
import { read, write } from "../core/api.js";
import { links } from "../core/links.js";
import { pendingApprovals } from "../core/pages.js";
import { useLoad } from "../core/query.js";
import { navigate, useAddress } from "../core/router.js";
import { RunTable } from "../run/run-table.js";
import { Action, Reason } from "../ui/action.js";
import { Field, type Fields } from "../ui/form.js";
import { Card, Page } from "../ui/layout.js";
import { Loaded } from "../ui/loaded.js";
import { StageItems } from "./stage.js";
import { StageActions, UnblockAll } from "./stage-actions.js";

const RECENT_RUNS = 15;

async function loadPipeline(name: string, project: string | undefined) {
  const [{ pipeline }, approvals] = await Promise.all([
    read("getPipeline", { pipeline: name, project }),
    pendingApprovals(),
  ]);
  const { runs } = await read("listRuns", { project: pipeline.project, name, limit: RECENT_RUNS });
  return { pipeline, approvals, runs };
}

function DeployCommit({ pipeline: { name, project, latest } }: { pipeline: PipelineView }): VNode {
  async function deploy(fields: Fields): Promise<undefined> {
    const { run } = await write("deployCommit", {
      pipeline: name,
      project,
      ref: fields.text("ref"),
      reason: fields.optional("reason"),
    });
    navigate(links.run(run.id));
  }
  return (
    <Action
      route="deployCommit"
      label="Deploy a commit"
      title={`Deploy a commit of ${name}`}
      confirm="Deploy"
      icon="play"
      run={deploy}
    >
      <p>It becomes a new revision, and goes through every stage as a push would.</p>
      <Field label="Commit, branch or tag">
        <input
          name="ref"
          required
          defaultValue={latest?.cause.kind === "push" ? (latest.branch ?? "") : ""}
          autocomplete="off"
        />
      </Field>
      <Reason />
    </Action>
  );
}

export function PipelinePage(): VNode {
  const { name = "", project } = useAddress().query;
  const query = useLoad(JSON.stringify([project, name]), () => loadPipeline(name, project), 2500);
  return (
    <Loaded query={query} page>
      {({ pipeline, approvals, runs }) => (
        <Page
          place={pipeline}
          title={pipeline.name}
          trail={[["Overview", "/"]]}
          about={pipeline.project}
          actions={
            <>
              <a class="button" href={links.audit(pipeline)}>
                Audit log
              </a>
              <UnblockAll pipeline={pipeline} />
              <DeployCommit pipeline={pipeline} />
            </>
          }
        >
          <ol class="stages wide" aria-label="Stages">
            <StageItems
              stages={pipeline.stages}
              approvals={approvals}
              actionsOf={(stage) => <StageActions pipeline={pipeline} stage={stage} runs={runs} />}
            />
          </ol>
          <Card title="Recent runs" actions={<a href={links.runs(pipeline)}>All runs</a>} flush>
            <RunTable runs={runs} />
          </Card>
        </Page>
      )}
    </Loaded>
  );
}
