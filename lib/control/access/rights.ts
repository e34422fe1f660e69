import type { Control } from "../control.js";
import type { Actor } from "../model/event.js";
import { type Place, type Rights, type Role, rolesAt } from "../model/rights.js";
import { type Team, teamsAmong, teamTable } from "./teams.js";
import { findUser, listUsers, type User } from "./users.js";

function withTeams(control: Control, user: User, teams: Team[]): Rights {
  const holders = [user, ...teamsAmong(control, teams, user)];
  return {
    roles: [...new Set(holders.flatMap(({ roles }) => roles))],
    limitedRoles: holders.flatMap(({ limitedRoles = [] }) => limitedRoles),
  };
}

/** A user's own roles, and those of their teams. */
export async function rightsOf(control: Control, user: User): Promise<Rights> {
  return withTeams(control, user, await teamTable(control).all());
}

export async function hasRole(control: Control, userName: string, role: Role, place: Place): Promise<boolean> {
  const user = await findUser(control, userName);
  return user !== undefined && rolesAt(await rightsOf(control, user), place).includes(role);
}

/** With no place, those who hold the role anywhere. */
export async function usersWithRole(control: Control, role: Role, ...places: Place[]): Promise<User[]> {
  const [users, teams] = await Promise.all([listUsers(control), teamTable(control).all()]);
  return users.filter((user) => rolesAt(withTeams(control, user, teams), ...places).includes(role));
}

export async function approverForSlackUser(
  control: Control,
  slackUserId: string,
  place: Place,
): Promise<Actor | undefined> {
  const user = (await usersWithRole(control, "approver", place)).find((one) => one.slackUserId === slackUserId);
  return user && { kind: "user", name: user.name };
}
