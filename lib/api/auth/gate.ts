import type { Context, Hono } from "hono";
import { rightsOf } from "../../control/access/rights.js";
import { useToken } from "../../control/access/tokens.js";
import { findUser } from "../../control/access/users.js";
import type { Control } from "../../control/control.js";
import type { Actor } from "../../control/model/event.js";
import type { Rights } from "../../control/model/rights.js";

export interface Caller extends Rights {
  actor: Actor;
  /** Whether a person signed in, as opposed to an API token being shown. */
  signedIn: boolean;
}

/** One way of signing in. */
export interface Gate {
  /** Throws `Forbidden` for a request that another site may have caused. */
  checkSource(context: Context): void;
  identify(context: Context): Promise<Caller | undefined>;
  pages?: Hono;
}

export function bearerOf(context: Context): string | undefined {
  return /^Bearer +(\S+)$/i.exec(context.req.header("authorization") ?? "")?.[1];
}

/** Roles are read for every request, so that a change to them holds at once. */
export async function callerForUser(control: Control, name: string, signedIn: boolean): Promise<Caller | undefined> {
  const user = await findUser(control, name);
  return user && { actor: { kind: "user", name: user.name }, ...(await rightsOf(control, user)), signedIn };
}

export async function callerForToken(control: Control, secret: string): Promise<Caller | undefined> {
  const token = await useToken(control, secret);
  if (!token) return undefined;
  if (token.owner !== null) return callerForUser(control, token.owner, false);
  return {
    actor: { kind: "token", name: token.name },
    roles: token.roles,
    limitedRoles: token.limitedRoles,
    signedIn: false,
  };
}
