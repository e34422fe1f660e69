import type { VNode } from "preact";
import { coverageText } from "../../control/model/protection-text.js";
import { type Output, write } from "../core/api.js";
import { capitalised } from "../core/format.js";
import { useQuery } from "../core/query.js";
import { Action } from "../ui/action.js";
import { Field, type Fields } from "../ui/form.js";
import { Card, Empty, Notice } from "../ui/layout.js";
import { Loaded } from "../ui/loaded.js";
import { Table } from "../ui/table.js";
import { Time } from "../ui/time.js";
import { CoverageFields, coverageIn } from "./coverage.js";

type Freeze = Output<"listFreezes">["freezes"][number];

function Period({ freeze: { active, from, until } }: { freeze: Freeze }): VNode {
  return (
    <>
      {!active && from && (
        <>
          from <Time iso={from} as="clock" />{" "}
        </>
      )}
      until {until ? <Time iso={until} as="clock" /> : "it is lifted"}
    </>
  );
}

function Lift({ freeze: { name } }: { freeze: Freeze }): VNode {
  const lift = () => write("unfreeze", { name }).then(() => `Lifted the freeze ${name}`);
  return (
    <Action route="unfreeze" label="Lift" title={`Lift the freeze ${name}`} look="danger" small run={lift}>
      <p>The runs that wait only for this freeze go on at once.</p>
    </Action>
  );
}

export function FreezeNotices({ freezes }: { freezes: Freeze[] }): VNode {
  return (
    <>
      {freezes.map((freeze) => (
        <Notice key={freeze.name} tone={freeze.active ? "wait" : "quiet"} actions={<Lift freeze={freeze} />}>
          <strong>{freeze.name}</strong> {freeze.active ? "freezes" : "will freeze"} {coverageText(freeze)},{" "}
          <Period freeze={freeze} />: <bdi>{freeze.reason}</bdi>
        </Notice>
      ))}
    </>
  );
}

function AddFreeze({ onWarnings }: { onWarnings(warnings: string[]): void }): VNode {
  async function add(fields: Fields): Promise<string> {
    const [from, until] = ["from", "until"].map(
      (key) => fields.optional(key) && new Date(fields.text(key)).toISOString(),
    );
    const order = { name: fields.text("name"), ...coverageIn(fields), from, until, reason: fields.text("reason") };
    onWarnings((await write("freeze", order)).warnings);
    return `Set the freeze ${order.name}`;
  }
  return (
    <Action
      route="freeze"
      label="Add freeze"
      title="Add a freeze"
      confirm="Freeze"
      look="primary"
      icon="plus"
      run={add}
    >
      <Field label="Name" hint="It replaces a freeze of the same name.">
        <input name="name" required autocomplete="off" />
      </Field>
      <CoverageFields />
      <Field label="From" hint="Optional, in your time zone. By default now.">
        <input name="from" type="datetime-local" />
      </Field>
      <Field label="Until" hint="Optional. By default until it is lifted.">
        <input name="until" type="datetime-local" />
      </Field>
      <Field label="Reason" hint="Everyone sees it.">
        <input name="reason" required maxLength={200} autocomplete="off" />
      </Field>
    </Action>
  );
}

export function Freezes({ onWarnings }: { onWarnings(warnings: string[]): void }): VNode {
  const hint = "Runs wait before a frozen stage. Rollbacks pass, and an admin can let one run through.";
  return (
    <Card title="Freezes" hint={hint} actions={<AddFreeze onWarnings={onWarnings} />} flush>
      <Loaded query={useQuery("listFreezes", {})}>
        {({ freezes }) => (
          <Table
            rows={freezes}
            id={(freeze) => freeze.name}
            empty={<Empty title="Nothing is frozen" />}
            columns={{
              Freeze: (freeze) => <strong>{freeze.name}</strong>,
              Holds: (freeze) => capitalised(coverageText(freeze)),
              When: (freeze) => <Period freeze={freeze} />,
              Why: (freeze) => freeze.reason,
              Actions: (freeze) => <Lift freeze={freeze} />,
            }}
          />
        )}
      </Loaded>
    </Card>
  );
}
