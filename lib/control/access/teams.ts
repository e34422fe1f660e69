import * as z from "zod";
import { NotFound } from "../../base/errors.js";
import { DAY } from "../../base/time.js";
import type { Control } from "../control.js";
import { LimitedRoleSchema, RoleSchema } from "../model/role.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";
import { findUser, type User } from "./users.js";

export const TeamSchema = z.object({
  name: z.string(),
  /** The users whom an admin has put in the team, in lower case. */
  members: z.array(z.string()),
  /** Whoever the identity provider lists in one of these groups is a member too. */
  groups: z.array(z.string()),
  roles: z.array(RoleSchema),
  limitedRoles: z.array(LimitedRoleSchema),
});
export type Team = z.infer<typeof TeamSchema>;

/** Groups are only known from a sign-in, and a token must not keep someone in a group for ever. */
const GROUPS_LAST_MS = 30 * DAY;

export const teamTable = (control: Control) => new Table<Team>(control, TableKeys.teams);

export async function getTeam(control: Control, name: string): Promise<Team> {
  const team = await teamTable(control).get(name.toLowerCase());
  if (team === undefined) throw new NotFound(`There is no team ${name}.`);
  return team;
}

export function isMember(control: Control, { members, groups }: Team, { name, signIn }: User): boolean {
  if (members.includes(name.toLowerCase())) return true;
  if (signIn === undefined || control.clock.now() - Date.parse(signIn.at) > GROUPS_LAST_MS) return false;
  return groups.some((group) => signIn.groups.includes(group));
}

/** The names of a user's teams, in lower case. */
export async function teamsOf(control: Control, userName: string): Promise<string[]> {
  const [user, teams] = await Promise.all([findUser(control, userName), teamTable(control).all()]);
  return user ? teams.filter((team) => isMember(control, team, user)).map(({ name }) => name) : [];
}
