import type { ComponentChildren, VNode } from "preact";
import { decisionsOn } from "../../control/model/approval.js";
import type { Evidence } from "../../control/views/evidence.js";
import { download } from "../core/download.js";
import { runName } from "../core/format.js";
import { links } from "../core/links.js";
import { useQuery } from "../core/query.js";
import { Card, Empty, Facts, Page } from "../ui/layout.js";
import { Loaded } from "../ui/loaded.js";
import { Table } from "../ui/table.js";
import { Time } from "../ui/time.js";

const time = (iso: string | undefined) => iso && <Time iso={iso} as="full" />;

const EVENT_COLUMNS: Record<string, (event: Evidence["overrides"][number]) => ComponentChildren> = {
  What: ({ summary }) => summary,
  Reason: ({ reason }) => reason,
  By: ({ actor }) => actor.name,
  When: ({ at }) => time(at),
};

function Section<Row>(props: {
  title: string;
  rows: Row[];
  columns: Record<string, (row: Row) => ComponentChildren>;
}): VNode {
  const { title, rows, columns } = props;
  return (
    <Card title={title} flush>
      <Table rows={rows} id={(row) => `${rows.indexOf(row)}`} empty={<Empty title="None" />} columns={columns} />
    </Card>
  );
}

function EvidenceOf({ evidence }: { evidence: Evidence }): VNode {
  const { run, repeats, planHash, artifacts, approvals, overrides, ruleChanges } = evidence;
  const { commit, cause } = run;
  const save = () => download(`evidence-${run.id}.json`, [JSON.stringify(evidence, null, 2)]);
  return (
    <Page
      title={`Evidence for ${runName(run)}`}
      trail={[[runName(run), links.run(run.id)]]}
      actions={
        <button type="button" class="button" onClick={save}>
          Download as JSON
        </button>
      }
    >
      <Card title="What was deployed">
        <Facts
          facts={Object.entries({
            Project: run.project,
            Outcome: run.status,
            Started: (
              <>
                {time(run.createdAt)} by {cause.actor.name} ({cause.kind}){cause.reason && `: ${cause.reason}`}
              </>
            ),
            Repeats:
              repeats.length > 0 &&
              repeats.map(({ id }) => (
                <a key={id} href={links.evidence(id)}>
                  {id}{" "}
                </a>
              )),
            Commit: commit && <code>{commit.sha}</code>,
            Author: commit?.author,
            "Definition, as planned": planHash && <code>{planHash}</code>,
          })}
        />
      </Card>
      <Section
        title="Times"
        rows={run.stages}
        columns={{
          Stage: ({ name }) => name ?? run.environment ?? "Builds",
          Outcome: ({ status }) => status,
          Started: ({ startedAt }) => time(startedAt),
          Ended: ({ endedAt }) => time(endedAt),
        }}
      />
      <Section
        title="Artifacts"
        rows={artifacts}
        columns={{
          Name: ({ name }) => name,
          Stage: ({ stage }) => stage,
          Digest: ({ digest }) => <code>{digest}</code>,
        }}
      />
      <Section
        title="Approvals"
        rows={decisionsOn(approvals)}
        columns={{
          Request: ({ request }) => <a href={links.approval(request.id)}>{request.title}</a>,
          Stage: ({ request }) => request.stage,
          Takes: ({ takes }) => takes,
          Decision: ({ verdict, comment }) => (comment ? `${verdict}: ${comment}` : verdict),
          By: ({ by }) => by,
          When: ({ at }) => time(at),
        }}
      />
      <Section title="Overrides" rows={overrides} columns={EVENT_COLUMNS} />
      <Section title="Changes to protections and freezes" rows={ruleChanges} columns={EVENT_COLUMNS} />
    </Page>
  );
}

export function EvidencePage({ id }: { id: string }): VNode {
  return (
    <Loaded query={useQuery("getEvidence", { run: id })} page>
      {({ evidence }) => <EvidenceOf evidence={evidence} />}
    </Loaded>
  );
}
