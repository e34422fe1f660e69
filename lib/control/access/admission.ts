import { Forbidden } from "../../base/errors.js";
import { isoTime } from "../../base/time.js";
import type { Control } from "../control.js";
import { SYSTEM } from "../model/event.js";
import type { Role } from "../model/rights.js";
import { rightsOf } from "./rights.js";
import { teamTable } from "./teams.js";
import { findUser, removedUsers, saveUser, type User, userTable } from "./users.js";

/** Someone whom the identity provider has just vouched for. */
export interface Person {
  email: string;
  groups: string[];
}

/** A stranger becomes a user by the default role or by a team's group, unless an admin has removed them. */
async function enrol(control: Control, { email, groups }: Person, defaultRole: Role | undefined): Promise<void> {
  if (await removedUsers(control).get(email))
    throw new Forbidden(`${email} was removed from this installation. Ask an admin to add you again.`);
  const hasTeam = (await teamTable(control).all()).some((team) => team.groups.some((name) => groups.includes(name)));
  if (!defaultRole && !hasTeam)
    throw new Forbidden(`${email} is not a user of this installation. Ask an admin to add you.`);
  await saveUser(control, { name: email, roles: defaultRole ? [defaultRole] : [] }, SYSTEM);
}

/** Gives the user who signs in, and records their groups. */
export async function admit(control: Control, person: Person, defaultRole?: Role): Promise<User> {
  if (!(await findUser(control, person.email))) await enrol(control, person, defaultRole);
  const signIn = { at: isoTime(control.clock.now()), groups: person.groups };
  const user = await userTable(control).update(person.email, (current) => current && { ...current, signIn });
  const { roles = [], limitedRoles = [] } = user ? await rightsOf(control, user) : {};
  if (!user || roles.length + limitedRoles.length === 0)
    throw new Forbidden(`${person.email} has no role in this installation. Ask an admin for one.`);
  return user;
}
