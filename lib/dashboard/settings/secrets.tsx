import type { VNode } from "preact";
import { type Limit, limitText, parseLimit } from "../../control/model/rights.js";
import { write } from "../core/api.js";
import { useQuery } from "../core/query.js";
import { Action, Remove } from "../ui/action.js";
import { Field, type Fields } from "../ui/form.js";
import { Card, Empty, Tags } from "../ui/layout.js";
import { Loaded } from "../ui/loaded.js";
import { Table } from "../ui/table.js";
import { Time } from "../ui/time.js";
import { describeScope, goToScope, InScope, ScopePicker, useScope } from "./scope.js";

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

function LimitSecret({ name, limitedTo = [] }: { name: string; limitedTo?: Limit[] | undefined }): VNode {
  const scope = useScope();
  async function save(fields: Fields): Promise<string> {
    const limits = fields.lines("only").map(parseLimit);
    const { warnings } = await write("limitSecret", { ...scope, name, limitedTo: limits.length > 0 ? limits : null });
    return limits.length > 0 ? [`Limited ${name}.`, ...warnings].join(" ") : `Opened ${name} to all in its scope`;
  }
  return (
    <Action route="limitSecret" label="Limit" title={`Choose who reads ${name}`} confirm="Save" small run={save}>
      <Field label="Only for" hint="One on each line, such as acme/shop or acme/shop:api-*. Leave it empty for all.">
        <textarea
          class="code"
          name="only"
          rows={3}
          spellcheck={false}
          defaultValue={limitedTo.map(limitText).join("\n")}
        />
      </Field>
    </Action>
  );
}

function SecretsOfScope(): VNode {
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
              "Only for": ({ limitedTo = [] }) => scope.pipeline ?? <Tags tags={limitedTo.map(limitText)} />,
              Actions: ({ name, limitedTo }) => (
                <>
                  <SetSecret existing={name} />
                  {!scope.pipeline && <LimitSecret name={name} limitedTo={limitedTo} />}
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

export function Secrets(): VNode {
  return (
    <InScope title="Secrets" withStages>
      <SecretsOfScope />
    </InScope>
  );
}
