import * as z from "zod";
import { NotFound, Refused } from "../../base/errors.js";
import { isoTime, MINUTE } from "../../base/time.js";
import type { Control } from "../control.js";
import { auditSetting } from "../events/audit.js";
import { type Actor, SYSTEM } from "../model/event.js";
import { roleTexts } from "../model/rights.js";
import { grants, LimitedRoleSchema, type Role, RoleSchema } from "../model/role.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";
import { deleteTokensOf } from "./tokens.js";

export const UserSchema = z.object({
  /** An e-mail address, or on a laptop the local user's name. */
  name: z.string(),
  roles: z.array(RoleSchema),
  limitedRoles: z.array(LimitedRoleSchema).optional(),
  slackUserId: z.string().nullable(),
  githubLogin: z.string().optional().describe("Tells whether the user wrote or pushed a commit."),
  createdAt: z.string(),
  /** The groups that the identity provider listed at the latest sign-in. */
  signIn: z.object({ at: z.string(), groups: z.array(z.string()) }).optional(),
});
export type User = z.infer<typeof UserSchema>;

type UserChange = Pick<User, "name" | "roles" | "limitedRoles"> & {
  slackUserId?: string | null;
  githubLogin?: string | null;
};

/** How long a claim to give up the admin role counts, should its process die. */
const STEPPING_DOWN_MS = MINUTE;

export const userTable = (control: Control) => new Table<User>(control, TableKeys.users);
/** When each was removed. Only an admin brings them back: neither the default role nor a group does. */
export const removedUsers = (control: Control) => new Table<string>(control, TableKeys.removedUsers);
const steppingDown = (control: Control) => new Table<number>(control, TableKeys.steppingDown);

export function findUser(control: Control, name: string): Promise<User | undefined> {
  return userTable(control).get(name.toLowerCase());
}

export function listUsers(control: Control): Promise<User[]> {
  return userTable(control).all();
}

function isSelf(actor: Actor, name: string): boolean {
  return actor.kind === "user" && actor.name.toLowerCase() === name.toLowerCase();
}

/**
 * Takes the admin role away with `write`, unless no admin would remain. Each caller announces its intent before it
 * counts the others, so two admins who remove each other at once cannot both succeed.
 */
async function keepingAnAdmin(control: Control, user: User, write: () => Promise<unknown>): Promise<void> {
  const id = user.name.toLowerCase();
  await steppingDown(control).set(id, control.clock.now());
  try {
    for (const other of await listUsers(control)) {
      const otherId = other.name.toLowerCase();
      if (otherId === id || !other.roles.includes("admin")) continue;
      const since = await steppingDown(control).get(otherId);
      if (since !== undefined && control.clock.now() - since < STEPPING_DOWN_MS) continue;
      // The other's removal may have finished since the list was read.
      if ((await findUser(control, otherId))?.roles.includes("admin")) return void (await write());
    }
    throw new Refused(`${user.name} is the last admin. Make someone else an admin first.`);
  } finally {
    await steppingDown(control).delete(id);
  }
}

/** Adds a user or changes one. An absent `limitedRoles`, `slackUserId` or `githubLogin` is kept; null removes it. */
export async function saveUser(
  control: Control,
  { name, roles, limitedRoles, slackUserId, githubLogin }: UserChange,
  actor: Actor,
): Promise<User> {
  if (isSelf(actor, name) && !roles.includes("admin")) {
    throw new Refused("You cannot take the admin role from yourself. Ask another admin.");
  }
  const id = name.toLowerCase();
  const everyone = await listUsers(control);
  const holder = everyone.find((user) => slackUserId && user.slackUserId === slackUserId);
  if (holder && holder.name.toLowerCase() !== id) {
    throw new Refused(`The Slack user ${slackUserId} is already linked to ${holder.name}.`);
  }
  const linked = everyone.find((user) => githubLogin && user.githubLogin?.toLowerCase() === githubLogin.toLowerCase());
  if (linked && linked.name.toLowerCase() !== id) {
    throw new Refused(`The GitHub login ${githubLogin} is already linked to ${linked.name}.`);
  }
  const before = everyone.find((user) => user.name.toLowerCase() === id);
  const user: User = {
    name: before?.name ?? name,
    roles: RoleSchema.options.filter((role) => roles.includes(role)),
    limitedRoles: limitedRoles ?? before?.limitedRoles,
    slackUserId: slackUserId === undefined ? (before?.slackUserId ?? null) : slackUserId,
    githubLogin: githubLogin === undefined ? before?.githubLogin : (githubLogin ?? undefined),
    createdAt: before?.createdAt ?? isoTime(control.clock.now()),
  };
  const write = () => userTable(control).update(id, (current) => ({ ...user, signIn: current?.signIn }));
  await (before?.roles.includes("admin") && !roles.includes("admin")
    ? keepingAnAdmin(control, before, write)
    : write());
  if (!before) await removedUsers(control).delete(id);
  const slack = user.slackUserId ? `, Slack user ${user.slackUserId}` : "";
  const github = user.githubLogin ? `, GitHub login ${user.githubLogin}` : "";
  const summary = `${before ? "Changed" : "Added"} the user ${user.name}: ${roleTexts(user).join(", ") || "no role of their own"}${slack}${github}`;
  await auditSetting(control, actor, summary, { kind: "access" });
  return user;
}

/** Gives a user a role, creating the user if needed. For roles that the installation's configuration grants. */
export async function ensureRole(control: Control, name: string, role: Role): Promise<User> {
  const user = await findUser(control, name);
  if (user && grants(user.roles, role)) return user;
  return saveUser(control, { name, roles: [...(user?.roles ?? []), role] }, SYSTEM);
}

/** So that adding the user again does not bring their teams' roles back. */
async function leaveTeams(control: Control, member: string): Promise<void> {
  const teams = new Table<{ name: string; members: string[] }>(control, TableKeys.teams);
  for (const { name } of (await teams.all()).filter(({ members }) => members.includes(member)))
    await teams.update(name, (team) => team && { ...team, members: team.members.filter((other) => other !== member) });
}

export async function removeUser(control: Control, name: string, actor: Actor): Promise<void> {
  if (isSelf(actor, name)) throw new Refused("You cannot remove yourself. Ask another admin.");
  const user = await findUser(control, name);
  if (!user) throw new NotFound(`There is no user ${name}.`);
  const id = name.toLowerCase();
  async function erase(owner: string): Promise<void> {
    await removedUsers(control).set(id, isoTime(control.clock.now()));
    await deleteTokensOf(control, owner);
    await leaveTeams(control, id);
    await userTable(control).delete(id);
  }
  await (user.roles.includes("admin") ? keepingAnAdmin(control, user, () => erase(user.name)) : erase(user.name));
  await auditSetting(control, actor, `Removed the user ${user.name}`, { kind: "access" });
}
