import type { VNode } from "preact";
import { parseRoles, type Rights, type Role, roleTexts } from "../../control/model/rights.js";
import { Choices, Field, type Fields } from "../ui/form.js";

const ROLES: { value: Role; hint: string }[] = [
  { value: "viewer", hint: "Reads runs, logs and settings." },
  { value: "operator", hint: "Also launches, cancels and rolls back." },
  { value: "approver", hint: "Also approves and rejects." },
  { value: "admin", hint: "Does everything." },
];

export function RoleFields({ held, forTeam }: { held: Rights; forTeam?: boolean }): VNode {
  const choices = ROLES.filter(({ value }) => !forTeam || value !== "admin");
  return (
    <>
      <Choices
        legend="Roles"
        name="roles"
        type="checkbox"
        choices={choices}
        chosen={[...held.roles]}
        hint="For the whole installation."
      />
      <Field
        label="Limited to"
        hint="Optional. One on each line, such as operator@acme/shop or approver@acme/shop:api-*."
      >
        <textarea
          class="code"
          name="limited"
          rows={2}
          spellcheck={false}
          defaultValue={roleTexts({ ...held, roles: [] }).join("\n")}
        />
      </Field>
    </>
  );
}

export function rolesIn(fields: Fields): ReturnType<typeof parseRoles> {
  const limited = fields.lines("limited");
  const unlimited = limited.find((text) => !text.includes("@"));
  if (unlimited) throw new Error(`"${unlimited}" names no project. Write it as ROLE@PROJECT.`);
  return parseRoles([...fields.list("roles"), ...limited]);
}
