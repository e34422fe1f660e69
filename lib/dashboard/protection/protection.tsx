import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { ruleText } from "../../control/model/approval.js";
import { coverageText } from "../../control/model/protection-text.js";
import { write } from "../core/api.js";
import { capitalised } from "../core/format.js";
import { useQuery } from "../core/query.js";
import { Action, Remove } from "../ui/action.js";
import { Choices, Field, type Fields } from "../ui/form.js";
import { Card, Empty, Warnings } from "../ui/layout.js";
import { Loaded } from "../ui/loaded.js";
import { Table } from "../ui/table.js";
import { CoverageFields, coverageIn } from "./coverage.js";
import { Freezes } from "./freezes.js";

const NOT_AUTHOR = [
  {
    value: "yes",
    label: "Not whoever wrote, pushed or launched it",
    hint: "For pipelines, approvers then need a GitHub login.",
  },
];

function AddRule({ onWarnings }: { onWarnings(warnings: string[]): void }): VNode {
  async function add(fields: Fields): Promise<string> {
    const { protection, warnings } = await write("protect", {
      ...coverageIn(fields),
      approvers: fields
        .text("approvers")
        .split(",")
        .flatMap((name) => name.trim() || []),
      minApprovals: Number(fields.text("minApprovals")),
      notAuthor: fields.has("notAuthor"),
    });
    onWarnings(warnings);
    return `Protected ${coverageText(protection)}`;
  }
  return (
    <Action route="protect" label="Add rule" title="Add a rule" confirm="Protect" look="primary" icon="plus" run={add}>
      <CoverageFields />
      <Field label="Approvers" hint="Users, service tokens and @teams, separated by commas. By default every approver.">
        <input name="approvers" autocomplete="off" />
      </Field>
      <Field label="Approvals needed">
        <input name="minApprovals" type="number" min={1} defaultValue="1" required />
      </Field>
      <Choices legend="Authors" name="notAuthor" type="checkbox" choices={NOT_AUTHOR} />
    </Action>
  );
}

export function Protection(): VNode {
  const [warnings, setWarnings] = useState<string[]>([]);
  const hint = "Runs wait before a protected stage until they have their approvals. Every matching rule applies.";
  return (
    <>
      <Warnings warnings={warnings} />
      <Card title="Rules" hint={hint} actions={<AddRule onWarnings={setWarnings} />} flush>
        <Loaded query={useQuery("listProtections", {})}>
          {({ protections }) => (
            <Table
              rows={protections}
              id={(rule) => rule.id}
              empty={<Empty title="Nothing is protected" />}
              columns={{
                Protects: (rule) => <strong>{capitalised(coverageText(rule))}</strong>,
                Takes: (rule) => ruleText(rule),
                Actions: ({ id }) => (
                  <Remove route="unprotect" what={`the rule ${id}`} remove={() => write("unprotect", { id })}>
                    The runs that wait only for this rule go on at once.
                  </Remove>
                ),
              }}
            />
          )}
        </Loaded>
      </Card>
      <Freezes onWarnings={setWarnings} />
    </>
  );
}
