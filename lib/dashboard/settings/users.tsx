import type { VNode } from "preact";
import type { User } from "../../control/access/users.js";
import { roleTexts } from "../../control/model/rights.js";
import { write } from "../core/api.js";
import { useQuery } from "../core/query.js";
import { Action, Remove } from "../ui/action.js";
import { Field, type Fields } from "../ui/form.js";
import { Card, Empty, Tags } from "../ui/layout.js";
import { Loaded } from "../ui/loaded.js";
import { Table } from "../ui/table.js";
import { Time } from "../ui/time.js";
import { RoleFields, rolesIn } from "./role-fields.js";

function SaveUser({ user }: { user?: User }): VNode {
  async function save(fields: Fields): Promise<string> {
    const name = user?.name ?? fields.text("name");
    await write("saveUser", {
      name,
      ...rolesIn(fields),
      slackUserId: fields.optional("slack") ?? null,
      githubLogin: fields.optional("github") ?? null,
    });
    return `Saved ${name}`;
  }
  const button = user
    ? ({ label: "Edit", title: `Edit ${user.name}`, small: true } as const)
    : ({ label: "Add user", title: "Add a user", look: "primary", icon: "plus" } as const);
  return (
    <Action route="saveUser" {...button} confirm="Save" run={save}>
      {!user && (
        <Field label="E-mail address">
          <input name="name" type="email" required autocomplete="off" />
        </Field>
      )}
      <RoleFields held={user ?? { roles: ["viewer"] }} />
      <Field label="Slack member id" hint="Optional. It lets an approver use the buttons in Slack.">
        <input name="slack" defaultValue={user?.slackUserId ?? ""} placeholder="U024BE7LH" autocomplete="off" />
      </Field>
      <Field label="GitHub login" hint="Optional. An approver needs it where a commit's author may not approve.">
        <input name="github" defaultValue={user?.githubLogin ?? ""} autocomplete="off" />
      </Field>
    </Action>
  );
}

export function Users(): VNode {
  return (
    <Card title="Users" hint="A change of roles holds from the next request." actions={<SaveUser />} flush>
      <Loaded query={useQuery("listUsers", {})}>
        {({ users }) => (
          <Table
            rows={users}
            id={(user) => user.name}
            empty={<Empty title="No users">Add the people who may sign in.</Empty>}
            columns={{
              User: (user) => <strong>{user.name}</strong>,
              Roles: (user) => (
                <Tags tags={[...roleTexts(user), ...(user.teams ?? []).map((team) => `team ${team}`)]} />
              ),
              Slack: (user) => user.slackUserId,
              GitHub: (user) => user.githubLogin,
              Added: (user) => <Time iso={user.createdAt} />,
              Actions: (user) => (
                <>
                  <SaveUser user={user} />
                  <Remove route="removeUser" what={user.name} remove={() => write("removeUser", { name: user.name })}>
                    Their sign-ins and tokens end at once.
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
