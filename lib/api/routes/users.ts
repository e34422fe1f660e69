import * as z from "zod";
import { Refused } from "../../base/errors.js";
import { usersWithRole } from "../../control/access/rights.js";
import {
  removeTeam,
  saveTeam,
  TeamSchema,
  TeamViewSchema,
  usersWithTeams,
  viewTeams,
} from "../../control/access/teams.js";
import { createToken, listTokens, registerToken, revokeToken, TokenSchema } from "../../control/access/tokens.js";
import { removeUser, saveUser, UserSchema } from "../../control/access/users.js";
import { type Actor, ActorSchema } from "../../control/model/event.js";
import { rolesAt, roleTexts } from "../../control/model/rights.js";
import { LimitedRoleSchema, RoleSchema } from "../../control/model/role.js";
import { defineRoute } from "../route.js";
import { anywhere } from "../subjects.js";
import { Done, done, Id, ProjectName } from "./fields.js";

const Nothing = z.object({});
const UserName = z
  .string()
  .trim()
  .max(254)
  .regex(/^[^\s\p{C}]+$/u, "must be an e-mail address, with no spaces");
const roleFields = {
  roles: z.array(RoleSchema).describe("For the whole installation."),
  limitedRoles: z.array(LimitedRoleSchema).max(200).optional().describe("For some projects or pipelines only."),
};
const TeamName = z.string().regex(/^[A-Za-z0-9][\w.-]{0,63}$/, "must be 1 to 64 letters, digits and ._-");
const TokenName = z.string().regex(/^\w[\w .-]{0,63}$/, "must be 1 to 64 letters, digits, spaces and ._-");
const Days = z.number().int().min(1).max(3650);
const TokenId = z.object({ id: z.string().max(64) });
const Tokens = z.object({ tokens: z.array(TokenSchema) });
const NewToken = z.object({ token: TokenSchema, secret: z.string().describe("Shown this once.") });

function personOf(actor: Actor): string {
  if (actor.kind !== "user") throw new Refused("A service token has no personal tokens.");
  return actor.name;
}

export const userRoutes = {
  me: defineRoute({
    method: "GET",
    path: "/api/me",
    summary: "Who is calling, and with which roles",
    role: "viewer",
    about: anywhere,
    input: Nothing,
    output: z.object({
      actor: ActorSchema,
      roles: z.array(RoleSchema).describe("For the whole installation, implied roles and teams' included."),
      limitedRoles: z.array(LimitedRoleSchema).optional().describe("Absent if there are none."),
    }),
    handle: async (_control, _input, actor, _roles, { roles, limitedRoles = [] }) => ({
      actor,
      roles: rolesAt({ roles }),
      ...(limitedRoles.length > 0 && { limitedRoles: [...limitedRoles] }),
    }),
  }),

  listUsers: defineRoute({
    method: "GET",
    path: "/api/users",
    summary: "List the users",
    role: "admin",
    input: Nothing,
    output: z.object({ users: z.array(UserSchema.extend({ teams: z.array(z.string()).optional() })) }),
    handle: async (control) => ({ users: await usersWithTeams(control) }),
  }),

  listApprovers: defineRoute({
    method: "GET",
    path: "/api/users/approvers",
    summary: "List the users who can be a release's approvers",
    role: "viewer",
    about: anywhere,
    input: z.object({
      project: ProjectName.optional(),
      name: Id.optional().describe("With `project`, a blueprint's name. By default, those who approve anything."),
    }),
    output: z.object({ approvers: z.array(z.string()) }),
    async handle(control, { project, name }) {
      const users = await usersWithRole(control, "approver", ...(project === undefined ? [] : [{ project, name }]));
      return { approvers: users.map((user) => user.name) };
    },
  }),

  saveUser: defineRoute({
    method: "PUT",
    path: "/api/users",
    summary: "Add a user, or change their roles, Slack user or GitHub login",
    role: "admin",
    input: z.object({
      name: UserName,
      ...roleFields,
      slackUserId: z
        .string()
        .regex(/^[UW][A-Z0-9]{2,30}$/, "must be a Slack member id, such as U024BE7LH")
        .nullish(),
      githubLogin: z
        .string()
        .regex(/^[A-Za-z0-9][\w-]{0,38}$/, "must be a GitHub login, such as octocat")
        .nullish(),
    }),
    output: z.object({ user: UserSchema }),
    handle: async (control, input, actor) => ({ user: await saveUser(control, input, actor) }),
  }),

  removeUser: defineRoute({
    method: "DELETE",
    path: "/api/users",
    summary: "Remove a user, with their tokens and sign-ins",
    role: "admin",
    input: z.object({ name: UserName }),
    output: Done,
    handle: (control, { name }, actor) => done(removeUser(control, name, actor)),
  }),

  listTeams: defineRoute({
    method: "GET",
    path: "/api/teams",
    summary: "List the teams, with their people and roles",
    role: "admin",
    input: Nothing,
    output: z.object({ teams: z.array(TeamViewSchema) }),
    handle: async (control) => ({ teams: await viewTeams(control) }),
  }),

  saveTeam: defineRoute({
    method: "PUT",
    path: "/api/teams/{name}",
    summary: "Create a team, or replace its members, groups or roles; what is left out is kept",
    role: "admin",
    input: z.object({
      name: TeamName,
      members: z.array(UserName).max(1000).optional(),
      groups: z.array(z.string().min(1).max(500)).max(100).optional(),
      ...roleFields,
      roles: roleFields.roles.optional(),
    }),
    output: z.object({ team: TeamSchema }),
    handle: async (control, input, actor) => ({ team: await saveTeam(control, input, actor) }),
  }),

  removeTeam: defineRoute({
    method: "DELETE",
    path: "/api/teams/{name}",
    summary: "Remove a team; its people lose its roles",
    role: "admin",
    input: z.object({ name: TeamName }),
    output: Done,
    handle: (control, { name }, actor) => done(removeTeam(control, name, actor)),
  }),

  listTokens: defineRoute({
    method: "GET",
    path: "/api/tokens",
    summary: "List everyone's tokens",
    role: "admin",
    input: Nothing,
    output: Tokens,
    handle: async (control) => ({ tokens: await listTokens(control) }),
  }),

  createServiceToken: defineRoute({
    method: "POST",
    path: "/api/tokens",
    summary: "Create a token with roles of its own, for a script",
    role: "admin",
    input: z
      .object({ name: TokenName, ...roleFields, days: Days.nullable().default(90) })
      .refine((token) => roleTexts(token).length > 0, { path: ["roles"], error: "must hold at least one role" }),
    output: NewToken,
    handle: (control, input, actor) => createToken(control, { ...input, owner: null }, actor),
  }),

  revokeToken: defineRoute({
    method: "DELETE",
    path: "/api/tokens/{id}",
    summary: "Revoke anyone's token",
    role: "admin",
    input: TokenId,
    output: Done,
    handle: (control, { id }, actor) => done(revokeToken(control, id, actor)),
  }),

  listMyTokens: defineRoute({
    method: "GET",
    path: "/api/me/tokens",
    summary: "List your own tokens",
    role: "viewer",
    about: anywhere,
    input: Nothing,
    output: Tokens,
    handle: async (control, _input, actor) => ({
      tokens: (await listTokens(control)).filter((token) => actor.kind === "user" && token.owner === actor.name),
    }),
  }),

  createMyToken: defineRoute({
    method: "POST",
    path: "/api/me/tokens",
    summary: "Create a token that acts as you",
    role: "viewer",
    about: anywhere,
    needsSignIn: true,
    input: z.object({ name: TokenName, days: Days.max(366).default(90) }),
    output: NewToken,
    handle: async (control, input, actor) =>
      createToken(control, { ...input, owner: personOf(actor), roles: [] }, actor),
  }),

  confirmLogin: defineRoute({
    method: "POST",
    path: "/api/me/logins",
    summary: "Let the token that `slipway login` made act as you",
    role: "viewer",
    about: anywhere,
    needsSignIn: true,
    input: z.object({ name: TokenName, hash: z.string().regex(/^[0-9a-f]{64}$/, "must be a SHA-256 in hexadecimal") }),
    output: z.object({ token: TokenSchema }),
    handle: async (control, { name, hash }, actor) => ({
      token: await registerToken(control, hash, { name, owner: personOf(actor), roles: [], days: 30 }, actor),
    }),
  }),

  revokeMyToken: defineRoute({
    method: "DELETE",
    path: "/api/me/tokens/{id}",
    summary: "Revoke one of your own tokens",
    role: "viewer",
    about: anywhere,
    input: TokenId,
    output: Done,
    handle: async (control, { id }, actor) => done(revokeToken(control, id, actor, personOf(actor))),
  }),
};
