import type { VNode } from "preact";
import type { AuditEvent } from "../../control/model/event.js";
import type { Input } from "../core/api.js";
import { runName } from "../core/format.js";
import { links } from "../core/links.js";
import { useQuery } from "../core/query.js";
import { useAddress } from "../core/router.js";
import { Card, Empty } from "../ui/layout.js";
import { Loaded } from "../ui/loaded.js";
import { Pager, Table } from "../ui/table.js";
import { Time } from "../ui/time.js";

export function AuditEvents({ filter, pace }: { filter: Input<"readAudit">; pace?: number }): VNode {
  return (
    <Loaded query={useQuery("readAudit", filter, pace)}>
      {({ events, next }) => (
        <>
          <Table<AuditEvent>
            rows={events}
            id={(event) => event.id}
            empty={<Empty title="Nothing is recorded here" />}
            columns={{
              Event: ({ summary, reason }) => (
                <div class="item-text">
                  <bdi>{summary}</bdi>
                  {reason && <bdi class="muted">{reason}</bdi>}
                </div>
              ),
              ...(filter.run === undefined && {
                Run: ({ run, name = "Open", revision = null }) =>
                  run && (
                    <a class="nowrap" href={links.run(run)}>
                      {runName({ name, revision })}
                    </a>
                  ),
              }),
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

export function AuditLog(): VNode {
  const { project, name, after } = useAddress().query;
  const hint =
    (project ?? name) ? (
      <>
        Only of {[name, project].filter(Boolean).join(" in ")}. <a href="/settings/audit">Show all</a>
      </>
    ) : (
      "Who did what, newest first."
    );
  return (
    <Card title="Audit log" hint={hint} flush>
      <AuditEvents filter={{ project, name, after }} pace={10_000} />
    </Card>
  );
}
