import type { VNode } from "preact";
import type { Team } from "../../control/access/teams.js";
import { roleTexts } from "../../control/model/rights.js";
import { write } from "../core/api.js";
import { useQuery } from "../core/query.js";
import { Action, Remove } from "../ui/action.js";
import { Field, type Fields } from "../ui/form.js";
import { Card, Empty, Tags } from "../ui/layout.js";
import { Loaded } from "../ui/loaded.js";
import { Table } from "../ui/table.js";
import { RoleFields, rolesIn } from "./role-fields.js";

function SaveTeam({ team }: { team?: Team }): VNode {
  async function save(fields: Fields): Promise<string> {
    const name = team?.name ?? fields.text("name");
    await write("saveTeam", {
      name,
      members: fields.words("members"),
      groups: fields.lines("groups"),
      ...rolesIn(fields),
    });
    return `Saved the team ${name}`;
  }
  const button = team
    ? ({ label: "Edit", title: `Edit the team ${team.name}`, small: true } as const)
    : ({ label: "Add team", title: "Add a team", look: "primary", icon: "plus" } as const);
  return (
    <Action route="saveTeam" {...button} confirm="Save" run={save}>
      {!team && (
        <Field label="Name">
          <input name="name" required autocomplete="off" spellcheck={false} />
        </Field>
      )}
      <Field label="Members" hint="Users' addresses, one on each line.">
        <textarea name="members" rows={3} spellcheck={false} defaultValue={team?.members.join("\n")} />
      </Field>
      <Field
        label="Groups"
        hint="Groups of the identity provider, one on each line. Their people join as they sign in."
      >
        <textarea name="groups" rows={2} spellcheck={false} defaultValue={team?.groups.join("\n")} />
      </Field>
      <RoleFields held={team ?? { roles: [] }} forTeam />
    </Action>
  );
}

export function Teams(): VNode {
  return (
    <Card title="Teams" hint="A team's people have its roles beside their own." actions={<SaveTeam />} flush>
      <Loaded query={useQuery("listTeams", {})}>
        {({ teams }) => (
          <Table
            rows={teams}
            id={(team) => team.name}
            empty={<Empty title="No teams">Add one to share roles, or to name it as a stage's approvers.</Empty>}
            columns={{
              Team: (team) => <strong>{team.name}</strong>,
              People: (team) => team.people.join(", "),
              Groups: (team) => <Tags tags={team.groups} />,
              Roles: (team) => <Tags tags={roleTexts(team)} />,
              Actions: (team) => (
                <>
                  <SaveTeam team={team} />
                  <Remove
                    route="removeTeam"
                    what={`the team ${team.name}`}
                    remove={() => write("removeTeam", { name: team.name })}
                  >
                    Its people lose its roles, and can no longer approve as @{team.name}.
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
