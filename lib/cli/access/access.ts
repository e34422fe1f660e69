import { userRoutes } from "../../api/routes/users.js";
import { Invalid } from "../../base/errors.js";
import { type Role, RoleSchema } from "../../control/model/role.js";
import type { Cli } from "../terminal/cli.js";
import { table } from "../terminal/table.js";

function parseRoles(texts: string[]): Role[] {
  return texts.map((text) => {
    const role = RoleSchema.safeParse(text);
    if (!role.success) throw new Invalid(`"${text}" is not a role. The roles are ${RoleSchema.options.join(", ")}.`);
    return role.data;
  });
}

export async function listUsers(cli: Cli): Promise<void> {
  const { users } = await (await cli.client()).call(userRoutes.listUsers, {});
  const rows = users.map((user) => [user.name, user.roles.join(", "), user.slackUserId ?? "", user.githubLogin ?? ""]);
  cli.print({ users }, () =>
    rows.length > 0 ? table(["USER", "ROLES", "SLACK", "GITHUB"], rows) : "There are no users.",
  );
}

export async function setUser(
  cli: Cli,
  name: string,
  options: { role: string[]; slack?: string; github?: string },
): Promise<void> {
  const input = { name, roles: parseRoles(options.role), slackUserId: options.slack, githubLogin: options.github };
  const { user } = await (await cli.client()).call(userRoutes.saveUser, input);
  cli.print({ user }, () => `${user.name} is now ${user.roles.join(" and ")}.`);
}

export async function removeUser(cli: Cli, name: string): Promise<void> {
  await (await cli.client()).call(userRoutes.removeUser, { name });
  cli.print({ removed: name }, () => `Removed ${name}.`);
}

export async function listTokens(cli: Cli): Promise<void> {
  const { tokens } = await (await cli.client()).call(userRoutes.listTokens, {});
  const rows = tokens.map((token) => [
    token.id,
    token.name,
    token.owner ?? token.roles.join(", "),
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
  const input = { name, roles: parseRoles(options.role), days: options.days === "never" ? null : Number(options.days) };
  const created = await (await cli.client()).call(userRoutes.createServiceToken, input);
  cli.stderr.write(`Created the token ${name}, with the id ${created.token.id}. It is shown only this once.\n`);
  cli.print(created, () => created.secret);
}

export async function revokeToken(cli: Cli, id: string): Promise<void> {
  await (await cli.client()).call(userRoutes.revokeToken, { id });
  cli.print({ revoked: id }, () => `Revoked the token ${id}.`);
}
