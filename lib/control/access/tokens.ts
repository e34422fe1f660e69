import * as z from "zod";
import { NotFound, Refused } from "../../base/errors.js";
import { randomKey, sha256 } from "../../base/hash.js";
import { DAY, isoTime, MINUTE } from "../../base/time.js";
import type { Control } from "../control.js";
import { auditSetting } from "../events/audit.js";
import type { Actor } from "../model/event.js";
import { roleTexts } from "../model/rights.js";
import { LimitedRoleSchema, RoleSchema } from "../model/role.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";

export const TokenSchema = z.object({
  id: z.string(),
  name: z.string(),
  /** The user whose current roles the token has. Null for a service token, which has its own `roles`. */
  owner: z.string().nullable(),
  roles: z.array(RoleSchema),
  limitedRoles: z.array(LimitedRoleSchema).optional(),
  createdAt: z.string(),
  expiresAt: z.string().nullable(),
  /** Updated at most once an hour. */
  lastUsedAt: z.string().nullable(),
});
export type Token = z.infer<typeof TokenSchema>;

type StoredToken = Token & { hash: string };
type TokenRequest = Pick<Token, "name" | "owner" | "roles" | "limitedRoles"> & { days: number | null };

const HOUR = 60 * MINUTE;
const MAX_TOKENS_EACH = 100;
/** The `hash` of a token that has ended. Its record keeps the id taken, so an old `slipway login` link cannot revive it. */
const ENDED = "";

const apiTokens = (control: Control) => new Table<StoredToken>(control, TableKeys.apiTokens);
/** A browser session is stored like a token, but is never listed and travels only as a cookie. */
const sessions = (control: Control) => new Table<StoredToken>(control, TableKeys.sessions);

export const newSecret = (): string => `slp_${randomKey()}`;
export const tokenId = (hash: string): string => hash.slice(0, 16);
const withoutHash = ({ hash: _hash, ...token }: StoredToken): Token => token;

function hasExpired(control: Control, { expiresAt }: Token, forMs = 0): boolean {
  return expiresAt !== null && Date.parse(expiresAt) + forMs <= control.clock.now();
}

function newStoredToken(control: Control, hash: string, { days, ...token }: TokenRequest): StoredToken {
  const now = control.clock.now();
  const expiresAt = days === null ? null : isoTime(now + days * DAY);
  return { ...token, id: tokenId(hash), hash, createdAt: isoTime(now), expiresAt, lastUsedAt: null };
}

async function verify(control: Control, table: Table<StoredToken>, secret: string): Promise<Token | undefined> {
  const hash = sha256(secret);
  const token = await table.get(tokenId(hash));
  return token?.hash === hash && !hasExpired(control, token) ? withoutHash(token) : undefined;
}

export async function listTokens(control: Control): Promise<Token[]> {
  return (await apiTokens(control).all())
    .filter(({ hash }) => hash !== ENDED)
    .map(withoutHash)
    .sort((a, b) => b.createdAt.localeCompare(a.createdAt));
}

/** Stores a token by its SHA-256, so the secret itself need never reach the server. */
export async function registerToken(
  control: Control,
  hash: string,
  request: TokenRequest,
  actor: Actor,
): Promise<Token> {
  // An expired token stays listed for a month, so that its owner can see why it stopped working.
  await endTokensWhere(control, (token) => hasExpired(control, token, 30 * DAY));
  const held = (await listTokens(control)).filter(({ owner }) => owner === request.owner);
  if (request.owner !== null && held.length >= MAX_TOKENS_EACH) {
    throw new Refused(`${request.owner} has ${MAX_TOKENS_EACH} tokens, which is the limit. Revoke some.`);
  }
  if (request.owner === null && held.some(({ name }) => name === request.name)) {
    throw new Refused(`A service token named ${request.name} exists. Revoke it, or choose another name.`);
  }
  const token = newStoredToken(control, hash, request);
  if (!(await apiTokens(control).create(token.id, token)))
    throw new Refused("This link has been used. Run `slipway login` again for a new one.");
  const holder = token.owner ?? `a service (${roleTexts(token).join(", ")})`;
  await auditSetting(control, actor, `Created the token ${token.name} for ${holder}`, { kind: "access" });
  return withoutHash(token);
}

export async function createToken(
  control: Control,
  request: TokenRequest,
  actor: Actor,
): Promise<{ token: Token; secret: string }> {
  const secret = newSecret();
  return { token: await registerToken(control, sha256(secret), request, actor), secret };
}

/** If `owner` is given, only that user's tokens can be revoked. */
export async function revokeToken(control: Control, id: string, actor: Actor, owner?: string): Promise<void> {
  const token = await apiTokens(control).get(id);
  if (!token || token.hash === ENDED || (owner !== undefined && token.owner !== owner))
    throw new NotFound(`There is no token ${id}.`);
  await endToken(control, token);
  await auditSetting(control, actor, `Revoked the token ${token.name}`, { kind: "access" });
}

export async function useToken(control: Control, secret: string): Promise<Token | undefined> {
  const token = await verify(control, apiTokens(control), secret);
  const now = control.clock.now();
  if (token && (token.lastUsedAt === null || now - Date.parse(token.lastUsedAt) > HOUR)) {
    const lastUsedAt = isoTime(now);
    await apiTokens(control).update(token.id, (current) => current && { ...current, lastUsedAt });
  }
  return token;
}

/** A service token's secret was made here, so nobody can offer its hash again. */
async function endToken(control: Control, { id, owner }: Token): Promise<void> {
  if (owner === null) await apiTokens(control).delete(id);
  else await apiTokens(control).update(id, (token) => token && { ...token, hash: ENDED });
}

async function endTokensWhere(control: Control, matches: (token: Token) => boolean): Promise<void> {
  await Promise.all((await listTokens(control)).filter(matches).map((token) => endToken(control, token)));
}

async function endSessionsWhere(control: Control, matches: (session: Token) => boolean): Promise<void> {
  await Promise.all((await sessions(control).all()).filter(matches).map(({ id }) => sessions(control).delete(id)));
}

/** Ends a user's tokens and sessions, so that adding the user again does not revive them. */
export async function deleteTokensOf(control: Control, owner: string): Promise<void> {
  for (const end of [endTokensWhere, endSessionsWhere]) await end(control, (token) => token.owner === owner);
}

export async function startSession(control: Control, owner: string, hours: number): Promise<string> {
  await endSessionsWhere(control, (session) => hasExpired(control, session));
  const secret = randomKey();
  const session = newStoredToken(control, sha256(secret), { name: "browser", owner, roles: [], days: hours / 24 });
  await sessions(control).create(session.id, session);
  return secret;
}

export async function ownerOfSession(control: Control, secret: string): Promise<string | undefined> {
  return (await verify(control, sessions(control), secret))?.owner ?? undefined;
}

export function endSession(control: Control, secret: string): Promise<void> {
  return sessions(control).delete(tokenId(sha256(secret)));
}
