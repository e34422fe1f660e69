import { userRoutes } from "../../api/routes/users.js";
import { Invalid } from "../../base/errors.js";
import { parseRoles, roleTexts } from "../../control/model/rights.js";
import type { Cli } from "../terminal/cli.js";
import { table } from "../terminal/table.js";
import { printable } from "../terminal/terminal.js";

/** `none` gives an empty list, which a repeatable flag has no other way to say. */
const listed = (values: string[]): string[] => values.filter((value) => value !== "none");

const rolesFrom = (texts: string[]) => parseRoles(listed(texts));

export async function listUsers(cli: Cli): Promise<void> {
  const { users } = await (await cli.client()).call(userRoutes.listUsers, {});
  const rows = users.map((user) => [
    user.name,
    [...roleTexts(user), ...(user.teams ?? []).map((team) => `team ${team}`)].join(", "),
    user.slackUserId ?? "",
    user.githubLogin ?? "",
  ]);
  cli.print({ users }, () =>
    rows.length > 0 ? table(["USER", "ROLES", "SLACK", "GITHUB"], rows) : "There are no users.",
  );
}

export async function setUser(
  cli: Cli,
  name: string,
  options: { role: string[]; slack?: string; github?: string },
): Promise<void> {
  const input = { name, ...rolesFrom(options.role), slackUserId: options.slack, githubLogin: options.github };
  const { user } = await (await cli.client()).call(userRoutes.saveUser, input);
  cli.print(
    { user },
    () => `${user.name} is now ${roleTexts(user).join(" and ") || "left with the roles of their teams"}.`,
  );
}

export async function removeUser(cli: Cli, name: string): Promise<void> {
  await (await cli.client()).call(userRoutes.removeUser, { name });
  cli.print({ removed: name }, () => `Removed ${name}.`);
}

export async function listTeams(cli: Cli): Promise<void> {
  const { teams } = await (await cli.client()).call(userRoutes.listTeams, {});
  const rows = teams.map((team) =>
    [[team.name], team.people, team.groups, roleTexts(team)].map((names) => printable(names.join(", "))),
  );
  cli.print({ teams }, () =>
    rows.length > 0 ? table(["TEAM", "PEOPLE", "GROUPS", "ROLES"], rows) : "There are no teams.",
  );
}

export interface TeamOptions {
  member?: string[];
  group?: string[];
  role?: string[];
}

export async function setTeam(cli: Cli, name: string, { member, group, role }: TeamOptions): Promise<void> {
  const input = {
    name,
    members: member && listed(member),
    groups: group && listed(group),
    ...(role && rolesFrom(role)),
  };
  const { team } = await (await cli.client()).call(userRoutes.saveTeam, input);
  const facts = Object.entries({ Members: team.members, Groups: team.groups, Roles: roleTexts(team) });
  const lines = facts.map(([what, names]) => printable(`${what}: ${names.join(", ") || "none"}`));
  cli.print({ team }, () => [`Saved the team ${team.name}.`, ...lines].join("\n"));
}

export async function removeTeam(cli: Cli, name: string): Promise<void> {
  await (await cli.client()).call(userRoutes.removeTeam, { name });
  cli.print({ removed: name }, () => `Removed the team ${name}.`);
}

export async function listTokens(cli: Cli): Promise<void> {
  const { tokens } = await (await cli.client()).call(userRoutes.listTokens, {});
  const rows = tokens.map((token) => [
    token.id,
    token.name,
    token.owner ?? roleTexts(token).join(", "),
    token.expiresAt?.slice(0, 10) ?? "never",
    token.lastUsedAt?.slice(0, 10) ?? "never",
  ]);
  cli.print({ tokens }, () =>
    rows.length > 0 ? table(["ID", "NAME", "ACTS AS", "EXPIRES", "LAST USED"], rows) : "There are no tokens.",
  );
}

export async function createToken(cli: Cli, name: string, options: { role: string[]; days: string }): Promise<void> {
  if (!/^(\d+|never)$/.test(options.days))
    throw new Invalid(`--days takes a number or "never", not "${options.days}".`);
  const input = { name, ...rolesFrom(options.role), days: options.days === "never" ? null : Number(options.days) };
  const created = await (await cli.client()).call(userRoutes.createServiceToken, input);
  cli.stderr.write(`Created the token ${name}, with the id ${created.token.id}. It is shown only this once.\n`);
  cli.print(created, () => created.secret);
}

export async function revokeToken(cli: Cli, id: string): Promise<void> {
  await (await cli.client()).call(userRoutes.revokeToken, { id });
  cli.print({ revoked: id }, () => `Revoked the token ${id}.`);
}
