import type { VNode } from "preact";
import { write } from "../core/api.js";
import { useQuery } from "../core/query.js";
import { Action, Remove } from "../ui/action.js";
import { Field, type Fields } from "../ui/form.js";
import { Card, Empty } from "../ui/layout.js";
import { Loaded } from "../ui/loaded.js";
import { Table } from "../ui/table.js";
import { Time } from "../ui/time.js";
import { describeScope, goToScope, ScopePicker, useScope } from "./scope.js";

function SetSecret({ existing }: { existing?: string }): VNode {
  const shown = useScope();
  async function save(fields: Fields): Promise<string> {
    const name = existing ?? fields.text("name");
    const scope = fields.has("stage") ? { stage: fields.optional("stage") } : shown;
    await write("setSecret", { ...scope, name, value: fields.raw("value") });
    if (scope.stage !== shown.stage) goToScope(scope);
    return `Set ${name} in ${describeScope(scope)}`;
  }
  const button = existing
    ? ({ label: "Replace", title: `Replace ${existing} in ${describeScope(shown)}`, small: true } as const)
    : ({
        label: "Add secret",
        title: shown.project ? `Add a secret to ${describeScope(shown)}` : "Add a secret",
        look: "primary",
        icon: "plus",
      } as const);
  return (
    <Action route="setSecret" {...button} confirm="Save" run={save}>
      {!existing && (
        <Field label="Name">
          <input name="name" required autocomplete="off" spellcheck={false} />
        </Field>
      )}
      {/* It is typed, because a pipeline that lacks a stage's secret never gets as far as having that stage. */}
      {!existing && !shown.project && (
        <Field label="Stage" hint="For stage_secret(). Leave it empty for a global secret.">
          <input name="stage" defaultValue={shown.stage ?? ""} autocomplete="off" spellcheck={false} />
        </Field>
      )}
      <Field label="Value" hint="Nobody can read it back here.">
        <textarea class="code" name="value" required rows={3} autocomplete="off" spellcheck={false} />
      </Field>
    </Action>
  );
}

export function Secrets(): VNode {
  const scope = useScope();
  const actions = (
    <>
      <ScopePicker withStages />
      <SetSecret />
    </>
  );
  return (
    <Card
      title="Secrets"
      hint="Write-only. A job gets the ones that it names, and its log masks them."
      actions={actions}
      flush
    >
      <Loaded query={useQuery("listSecrets", scope)}>
        {({ secrets }) => (
          <Table
            rows={secrets}
            id={(secret) => secret.name}
            empty={
              <Empty title={`No secrets in ${describeScope(scope)}`}>
                A pipeline reads one with <code>secret("NAME")</code> or <code>stage_secret("NAME")</code>, and a
                blueprint with <code>secrets.NAME</code>.
              </Empty>
            }
            columns={{
              Name: (secret) => <code>{secret.name}</code>,
              Changed: (secret) => <Time iso={secret.updatedAt} />,
              Actions: ({ name }) => (
                <>
                  <SetSecret existing={name} />
                  <Remove
                    route="deleteSecret"
                    label="Delete"
                    what={`the secret ${name}`}
                    remove={() => write("deleteSecret", { ...scope, name })}
                  >
                    It leaves {describeScope(scope)}. Runs that need it will fail.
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
