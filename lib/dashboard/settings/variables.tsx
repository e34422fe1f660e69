import type { VNode } from "preact";
import { write } from "../core/api.js";
import { useQuery } from "../core/query.js";
import { Action, Remove } from "../ui/action.js";
import { Field, type Fields } from "../ui/form.js";
import { Card, Empty } from "../ui/layout.js";
import { Loaded } from "../ui/loaded.js";
import { Table } from "../ui/table.js";
import { Time } from "../ui/time.js";
import { describeScope, InScope, ScopePicker, useScope } from "./scope.js";

function SetVariable({ existing }: { existing?: { name: string; value: string } }): VNode {
  const scope = useScope();
  async function save(fields: Fields): Promise<string> {
    const name = existing?.name ?? fields.text("name");
    await write("setVariable", { ...scope, name, value: fields.raw("value") });
    return `Set ${name} in ${describeScope(scope)}`;
  }
  const button = existing
    ? ({ label: "Edit", title: `Edit ${existing.name} in ${describeScope(scope)}`, small: true } as const)
    : ({
        label: "Add variable",
        title: `Add a variable to ${describeScope(scope)}`,
        look: "primary",
        icon: "plus",
      } as const);
  return (
    <Action route="setVariable" {...button} confirm="Save" run={save}>
      {!existing && (
        <Field label="Name">
          <input name="name" required autocomplete="off" spellcheck={false} />
        </Field>
      )}
      <Field label="Value" hint="Everyone who can sign in can read it.">
        <textarea class="code" name="value" rows={3} defaultValue={existing?.value} spellcheck={false} />
      </Field>
    </Action>
  );
}

function VariablesOfScope(): VNode {
  const scope = useScope();
  const actions = (
    <>
      <ScopePicker />
      <SetVariable />
    </>
  );
  return (
    <Card
      title="Variables"
      hint="For blueprints. An environment's outranks its project's, which outranks a global one."
      actions={actions}
      flush
    >
      <Loaded query={useQuery("listVariables", scope)}>
        {({ variables }) => (
          <Table
            rows={variables}
            id={(variable) => variable.name}
            empty={
              <Empty title={`No variables in ${describeScope(scope)}`}>
                A blueprint reads one with <code>vars.NAME</code>.
              </Empty>
            }
            columns={{
              Name: (variable) => <code>{variable.name}</code>,
              Value: (variable) => <pre class="few-lines">{variable.value}</pre>,
              Changed: (variable) => <Time iso={variable.updatedAt} />,
              Actions: ({ name, value }) => (
                <>
                  <SetVariable existing={{ name, value }} />
                  <Remove
                    route="deleteVariable"
                    label="Delete"
                    what={`the variable ${name}`}
                    remove={() => write("deleteVariable", { ...scope, name })}
                  >
                    It leaves {describeScope(scope)}. Runs that have started keep its value.
                  </Remove>
                </>
              ),
            }}
          />
        )}
      </Loaded>
    </Card>
  );
}

export function Variables(): VNode {
  return (
    <InScope title="Variables">
      <VariablesOfScope />
    </InScope>
  );
}
