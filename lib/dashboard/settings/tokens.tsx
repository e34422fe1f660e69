import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { roleTexts } from "../../control/model/rights.js";
import { write } from "../core/api.js";
import { useCan } from "../core/me.js";
import { useQuery } from "../core/query.js";
import { Action, Remove } from "../ui/action.js";
import { Field, type Fields } from "../ui/form.js";
import { Card, Empty, Tags } from "../ui/layout.js";
import { Loaded } from "../ui/loaded.js";
import { ShownOnce } from "../ui/shown-once.js";
import { Table } from "../ui/table.js";
import { Time } from "../ui/time.js";
import { RoleFields, rolesIn } from "./role-fields.js";

function NewToken({ forService, onCreated }: { forService?: boolean; onCreated(secret: string): void }): VNode {
  async function create(fields: Fields): Promise<undefined> {
    const [name, days] = [fields.text("name"), Number(fields.text("days"))];
    const { secret } = await (forService
      ? write("createServiceToken", { name, days: days || null, ...rolesIn(fields) })
      : write("createMyToken", { name, days }));
    onCreated(secret);
  }
  const label = forService ? "New service token" : "New personal token";
  return (
    <Action
      route={forService ? "createServiceToken" : "createMyToken"}
      label={label}
      title={label}
      confirm="Create"
      icon="plus"
      run={create}
    >
      <Field label="Name">
        <input name="name" required maxLength={64} autocomplete="off" />
      </Field>
      {forService && <RoleFields held={{ roles: ["viewer"] }} />}
      <Field label="Days until it expires" hint={forService ? "Leave it empty for a token that does not." : undefined}>
        <input
          name="days"
          type="number"
          min={1}
          max={forService ? 3650 : 366}
          required={!forService}
          defaultValue="90"
        />
      </Field>
    </Action>
  );
}

export function Tokens(): VNode {
  const [secret, setSecret] = useState<string>();
  const seesAll = useCan()("listTokens");
  const revoke = seesAll ? "revokeToken" : "revokeMyToken";
  const actions = (
    <>
      <NewToken onCreated={setSecret} />
      <NewToken forService onCreated={setSecret} />
    </>
  );
  return (
    <Card
      title="Tokens"
      hint="A personal token acts as you. A service token has roles of its own."
      actions={actions}
      flush
    >
      {secret && (
        <ShownOnce title="Your new token" text={secret} onClose={() => setSecret(undefined)}>
          Copy it now: Slipway keeps only its hash. Give it to the command line as <code>SLIPWAY_TOKEN</code>.
        </ShownOnce>
      )}
      <Loaded query={useQuery(seesAll ? "listTokens" : "listMyTokens", {})}>
        {({ tokens }) => (
          <Table
            rows={tokens}
            id={(token) => token.id}
            empty={
              <Empty title="No tokens">
                <code>slipway login</code> makes one for your terminal. Create one here for a script.
              </Empty>
            }
            columns={{
              Token: (token) => <strong>{token.name}</strong>,
              "Acts as": (token) => token.owner ?? <Tags tags={roleTexts(token)} />,
              "Last used": (token) => (token.lastUsedAt ? <Time iso={token.lastUsedAt} /> : "Never"),
              Expires: (token) => (token.expiresAt ? <Time iso={token.expiresAt} /> : "Never"),
              Actions: ({ id, name }) => (
                <Remove route={revoke} label="Revoke" what={`the token ${name}`} remove={() => write(revoke, { id })}>
                  Whatever uses it is refused from now on.
                </Remove>
              ),
            }}
          />
        )}
      </Loaded>
    </Card>
  );
}
