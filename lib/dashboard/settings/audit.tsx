import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { AUDIT_KINDS } from "../../control/model/audit-kind.js";
import type { AuditEvent } from "../../control/model/event.js";
import { asApiError, type Input, read } from "../core/api.js";
import { download } from "../core/download.js";
import { runName } from "../core/format.js";
import { links } from "../core/links.js";
import { useQuery } from "../core/query.js";
import { address, navigate, useAddress } from "../core/router.js";
import { Field, type Fields, Form } from "../ui/form.js";
import { Card, Empty } from "../ui/layout.js";
import { Loaded } from "../ui/loaded.js";
import { Pager, Table } from "../ui/table.js";
import { Time } from "../ui/time.js";
import { toast } from "../ui/toast.js";

type Filter = Input<"readAudit">;

export function AuditEvents({ filter, pace }: { filter: Filter; pace?: number }): VNode {
  return (
    <Loaded query={useQuery("readAudit", filter, pace)}>
      {({ events, next }) => (
        <>
          <Table<AuditEvent>
            rows={events}
            id={(event) => event.id}
            empty={
              <Empty title={next ? "Nothing on this page matches, but older events may" : "Nothing is recorded here"} />
            }
            columns={{
              Event: ({ summary, reason }) => (
                <div class="item-text">
                  <bdi>{summary}</bdi>
                  {reason && <bdi class="muted">{reason}</bdi>}
                </div>
              ),
              ...(filter.run === undefined && {
                Pipeline: ({ run, name, revision = null }) =>
                  run ? (
                    <a class="nowrap" href={links.run(run)}>
                      {runName({ name: name ?? "Open", revision })}
                    </a>
                  ) : (
                    name
                  ),
              }),
              Stage: ({ stage, environment }) => stage ?? environment,
              Who: ({ actor }) => (actor.kind === "token" ? `${actor.name} (token)` : actor.name),
              When: ({ at }) => (
                <span class="muted">
                  <Time iso={at} as="full" />
                </span>
              ),
            }}
          />
          <Pager next={next} />
        </>
      )}
    </Loaded>
  );
}

const FILTERS = { actor: "Person", name: "Pipeline", stage: "Stage", text: "Mentions" };

function Filters({ filter }: { filter: Filter }): VNode {
  async function apply(fields: Fields): Promise<void> {
    const typed = Object.fromEntries(
      ["kind", "since", "until", ...Object.keys(FILTERS)].map((name) => [name, fields.optional(name)]),
    );
    navigate(address(location.pathname, { project: filter.project, ...typed }));
  }
  const buttons = (
    <>
      <a class="button" href="/settings/audit">
        Show all
      </a>
      <button type="submit" class="button primary">
        Filter
      </button>
    </>
  );
  return (
    <Form key={JSON.stringify(filter)} onSubmit={apply} buttons={buttons}>
      <div class="field-grid">
        <Field label="Kind">
          <select name="kind">
            <option value="">Any</option>
            {AUDIT_KINDS.map((kind) => (
              <option key={kind} selected={kind === filter.kind}>
                {kind}
              </option>
            ))}
          </select>
        </Field>
        {Object.entries(FILTERS).map(([name, label]) => (
          <Field key={name} label={label}>
            <input name={name} defaultValue={filter[name as keyof typeof FILTERS]} autocomplete="off" />
          </Field>
        ))}
        <Field label="From">
          <input name="since" type="date" defaultValue={filter.since} />
        </Field>
        <Field label="To">
          <input name="until" type="date" defaultValue={filter.until} />
        </Field>
      </div>
    </Form>
  );
}

function Export({ filter, format, label }: { filter: Filter; format: "csv" | "jsonl"; label: string }): VNode {
  const [isBusy, setBusy] = useState(false);
  async function save(): Promise<void> {
    const pieces: string[] = [];
    let after: string | undefined;
    do {
      const page = await read("exportAudit", { ...filter, format, after, limit: 200 });
      pieces.push(page.text);
      after = page.next ?? undefined;
    } while (after !== undefined);
    download(`slipway-audit.${format}`, pieces);
  }
  function start(): void {
    setBusy(true);
    void save()
      .catch((error: unknown) => toast(`Nothing was exported: ${asApiError(error).message}`, "bad"))
      .finally(() => setBusy(false));
  }
  return (
    <button type="button" class="button small" disabled={isBusy} onClick={start}>
      {isBusy ? "Exporting…" : label}
    </button>
  );
}

export function AuditLog(): VNode {
  const { project, name, stage, actor, text, since, until, kind, after } = useAddress().query;
  const filter = { project, name, stage, actor, text, since, until, kind: AUDIT_KINDS.find((known) => known === kind) };
  const exports = (
    <>
      <Export filter={filter} format="csv" label="Export CSV" />
      <Export filter={filter} format="jsonl" label="Export JSON Lines" />
    </>
  );
  return (
    <>
      <Card title="Find events" hint={`${project ? `Only in ${project}. ` : ""}Days are in UTC.`}>
        <Filters filter={filter} />
      </Card>
      <Card title="Audit log" hint="Who did what, newest first." actions={exports} flush>
        <AuditEvents filter={{ ...filter, after }} pace={10_000} />
      </Card>
    </>
  );
}
