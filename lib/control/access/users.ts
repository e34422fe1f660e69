import * as z from "zod";
import { NotFound, Refused } from "../../base/errors.js";
import { isoTime } from "../../base/time.js";
import type { Control } from "../control.js";
import { auditSetting } from "../events/audit.js";
import { type Actor, SYSTEM } from "../model/event.js";
import { grants, type Role, RoleSchema } from "../model/role.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";
import { deleteTokensOf } from "./tokens.js";

export const UserSchema = z.object({
  /** An e-mail address, or on a laptop the local user's name. */
  name: z.string(),
  roles: z.array(RoleSchema),
  slackUserId: z.string().nullable(),
  githubLogin: z.string().optional().describe("Tells whether the user wrote or pushed a commit."),
  createdAt: z.string(),
  /** The groups that the identity provider listed at the latest sign-in. */
  signIn: z.object({ at: z.string(), groups: z.array(z.string()) }).optional(),
});
export type User = z.infer<typeof UserSchema>;

type UserChange = Pick<User, "name" | "roles"> & { slackUserId?: string | null; githubLogin?: string | null };

const users = (control: Control) => new Table<User>(control, TableKeys.users);

export function findUser(control: Control, name: string): Promise<User | undefined> {
  return users(control).get(name.toLowerCase());
}

export function listUsers(control: Control): Promise<User[]> {
  return users(control).all();
}

export async function hasRole(control: Control, actorName: string, role: Role): Promise<boolean> {
  return grants((await findUser(control, actorName))?.roles ?? [], role);
}

export async function approverForSlackUser(control: Control, slackUserId: string): Promise<Actor | undefined> {
  const user = (await listUsers(control)).find((candidate) => candidate.slackUserId === slackUserId);
  return user && grants(user.roles, "approver") ? { kind: "user", name: user.name } : undefined;
}

function isSelf(actor: Actor, name: string): boolean {
  return actor.kind === "user" && actor.name.toLowerCase() === name.toLowerCase();
}

/** Adds a user or changes one. An absent `slackUserId` or `githubLogin` is kept, and null removes it. */
export async function saveUser(
  control: Control,
  { name, roles, slackUserId, githubLogin }: UserChange,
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
    slackUserId: slackUserId === undefined ? (before?.slackUserId ?? null) : slackUserId,
    githubLogin: githubLogin === undefined ? before?.githubLogin : (githubLogin ?? undefined),
    createdAt: before?.createdAt ?? isoTime(control.clock.now()),
  };
  await users(control).set(id, user);
  const slack = user.slackUserId ? `, Slack user ${user.slackUserId}` : "";
  const github = user.githubLogin ? `, GitHub login ${user.githubLogin}` : "";
  const summary = `${before ? "Changed" : "Added"} the user ${user.name}: ${user.roles.join(", ")}${slack}${github}`;
  await auditSetting(control, actor, summary);
  return user;
}

/** Gives a user a role, creating the user if needed. For roles that the installation's configuration grants. */
export async function ensureRole(control: Control, name: string, role: Role): Promise<User> {
  const user = await findUser(control, name);
  if (user && grants(user.roles, role)) return user;
  return saveUser(control, { name, roles: [...(user?.roles ?? []), role] }, SYSTEM);
}

export async function removeUser(control: Control, name: string, actor: Actor): Promise<void> {
  if (isSelf(actor, name)) throw new Refused("You cannot remove yourself. Ask another admin.");
  const user = await findUser(control, name);
  if (!user) throw new NotFound(`There is no user ${name}.`);
  await deleteTokensOf(control, user.name);
  await users(control).delete(name.toLowerCase());
  await auditSetting(control, actor, `Removed the user ${user.name}`);
}
