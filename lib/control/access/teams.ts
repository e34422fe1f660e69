import * as z from "zod";
import { Invalid, NotFound } from "../../base/errors.js";
import { DAY } from "../../base/time.js";
import type { Control } from "../control.js";
import { auditSetting } from "../events/audit.js";
import type { Actor } from "../model/event.js";
import { roleTexts } from "../model/rights.js";
import { LimitedRoleSchema, RoleSchema } from "../model/role.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";
import { findUser, listUsers, type User } from "./users.js";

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

function isMember(control: Control, { members, groups }: Team, { name, signIn }: User): boolean {
  if (members.includes(name.toLowerCase())) return true;
  if (signIn === undefined || control.clock.now() - Date.parse(signIn.at) > GROUPS_LAST_MS) return false;
  return groups.some((group) => signIn.groups.includes(group));
}

export function teamsAmong(control: Control, teams: Team[], user: User): Team[] {
  return teams.filter((team) => isMember(control, team, user));
}

/** The names of a user's teams, in lower case. */
export async function teamsOf(control: Control, userName: string): Promise<string[]> {
  const [user, teams] = await Promise.all([findUser(control, userName), teamTable(control).all()]);
  return user ? teamsAmong(control, teams, user).map(({ name }) => name) : [];
}

type TeamChange = Pick<Team, "name"> & Partial<Team>;

/** Creates a team or changes one. What the change leaves out is kept. */
export async function saveTeam(control: Control, change: TeamChange, actor: Actor): Promise<Team> {
  const name = change.name.toLowerCase();
  if (change.roles?.includes("admin")) throw new Invalid("A team cannot have the admin role. Give it to each person.");
  const members = change.members && [...new Set(change.members.map((member) => member.toLowerCase()))].sort();
  for (const member of members ?? []) {
    if (!(await findUser(control, member))) throw new Invalid(`There is no user ${member}. Add the user first.`);
  }
  await teamTable(control).update(name, (before) => ({
    name,
    members: members ?? before?.members ?? [],
    groups: change.groups ?? before?.groups ?? [],
    roles: change.roles ?? before?.roles ?? [],
    limitedRoles: change.limitedRoles ?? before?.limitedRoles ?? [],
  }));
  const team = await getTeam(control, name);
  const facts = Object.entries({ members: team.members, groups: team.groups, roles: roleTexts(team) });
  const summary = facts.map(([what, names]) => `${what} ${names.join(", ") || "none"}`).join("; ");
  await auditSetting(control, actor, `Set the team ${name}: ${summary}`, { kind: "access" });
  return team;
}

export async function removeTeam(control: Control, given: string, actor: Actor): Promise<void> {
  const { name } = await getTeam(control, given);
  await teamTable(control).delete(name);
  await auditSetting(control, actor, `Removed the team ${name}`, { kind: "access" });
}

export const TeamViewSchema = TeamSchema.extend({
  people: z.array(z.string()).describe("All who are in the team now, by name or by group."),
});

export async function viewTeams(control: Control): Promise<z.infer<typeof TeamViewSchema>[]> {
  const [users, teams] = await Promise.all([listUsers(control), teamTable(control).all()]);
  return teams.map((team) => ({
    ...team,
    people: users.filter((user) => isMember(control, team, user)).map(({ name }) => name),
  }));
}

export async function usersWithTeams(control: Control): Promise<(User & { teams: string[] })[]> {
  const [users, teams] = await Promise.all([listUsers(control), teamTable(control).all()]);
  return users.map((user) => ({
    ...user,
    teams: teamsAmong(control, teams, user).map(({ name }) => name),
  }));
}
