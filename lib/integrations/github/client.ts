import { createAppAuth } from "@octokit/auth-app";
import * as z from "zod";
import { systemClock } from "../../base/clock.js";
import { messageOf, NotFound, ServiceDown } from "../../base/errors.js";
import { MINUTE } from "../../base/time.js";
import type { Connection } from "../../control/integrations.js";
import { NEW_TOKEN_WAITS_MS } from "../../git/new-token.js";
import { type GitHubCredentials, readGitHubCredentials } from "./credentials.js";
import { Allowance, isRefusal, requester } from "./requests.js";

export { isRefusal };

/** For this long after a token is made, a refusal may only mean that it has not reached every server. */
const NEW_TOKEN_MS = MINUTE;
/** The longest wait is left to the queues and to runners, because it outlasts a request to the API. */
const TOKEN_WAITS_MS = NEW_TOKEN_WAITS_MS.slice(0, -1);

type Parameters = Record<string, unknown>;
export type Send = (route: string, parameters?: Parameters) => Promise<unknown>;

/** What a token is narrowed to, within one repository. */
const PERMISSIONS = { read: { contents: "read" }, report: { checks: "write" } } as const;
type Purpose = keyof typeof PERMISSIONS;

export function webUrl({ url = "https://github.com" }: Pick<Connection, "url">): string {
  return url.replace(/\/+$/, "");
}

export function apiUrl(connection: Pick<Connection, "url">): string {
  const { hostname } = new URL(webUrl(connection));
  const isCloud = hostname === "github.com" || hostname.endsWith(".ghe.com");
  return isCloud ? `https://api.${hostname}` : `${webUrl(connection)}/api/v3`;
}

function exchange(connection: Connection, token: string | undefined, allowance: Allowance) {
  const send = requester(apiUrl(connection)).defaults({ headers: token ? { authorization: `Bearer ${token}` } : {} });
  return (route: string, parameters?: Parameters) =>
    allowance.spend(() => send(route, parameters), { repeatable: !route.startsWith("POST") });
}

/** Calls the API with this token, or with none. */
export function sender(connection: Connection, token?: string, allowance = new Allowance()): Send {
  const send = exchange(connection, token, allowance);
  return async (route, parameters) => (await send(route, parameters)).data;
}

function split(repository: string): { owner: string; repo: string } {
  const [, owner, repo] = /^([\w-][\w.-]*)\/(?!\.\.?$)([\w.-]+)$/.exec(repository) ?? [];
  if (!owner || !repo) throw new NotFound(`${JSON.stringify(repository)} is not a GitHub repository's owner/name.`);
  return { owner, repo };
}

export interface GitHubClient {
  kind: GitHubCredentials["kind"];
  /** Calls the API as the App itself, or as the token's owner. */
  asSelf: Send;
  /** `route` may hold `{owner}` and `{repo}`. */
  inRepository(repository: string, purpose: Purpose): Send;
  /** With an App: a new token that can read this one repository for an hour. */
  checkoutToken(repository: string): Promise<string>;
  /** Only with an App: the attempts of its webhook, newest first, a page at a time. */
  deliveries?(cursor: string | undefined): Promise<{ attempts: unknown; next: string | undefined }>;
}

function tokenClient(connection: Connection, token: string): GitHubClient {
  const send = sender(connection, token);
  return {
    kind: "token",
    asSelf: send,
    inRepository: (repository) => async (route, parameters) => send(route, { ...parameters, ...split(repository) }),
    checkoutToken: async () => token,
  };
}

/** Whether a server that does not know a token yet, or not its rights, would answer so. */
const mayBeLag = (error: unknown): boolean =>
  isRefusal(error, 401, 404) || (isRefusal(error, 403) && /not accessible by integration/i.test(error.message));

/** Repeats a call for as long as its new token is refused. `readRepository` is a call that every token is allowed. */
async function withNewToken(call: () => Promise<unknown>, readRepository: () => Promise<unknown>): Promise<unknown> {
  const waits = [...TOKEN_WAITS_MS];
  // A 404 is believed only straight after GitHub has shown this token its repository.
  let seen = false;
  for (;;) {
    try {
      return await call();
    } catch (error) {
      const missing = isRefusal(error, 404);
      if (!mayBeLag(error) || (missing && seen)) throw error;
      seen =
        missing &&
        (await readRepository().then(
          () => true,
          (refusal) => (mayBeLag(refusal) ? false : Promise.reject(refusal)),
        ));
      if (seen) continue;
      const wait = waits.shift();
      if (wait === undefined)
        throw new ServiceDown(`GitHub does not accept the App's new token yet. ${messageOf(error)}`);
      await systemClock.sleep(wait);
    }
  }
}

interface Token {
  token: string;
  isNew: boolean;
  allowance: Allowance;
}

function appClient(connection: Connection, appId: number, privateKey: string): GitHubClient {
  const auth = createAppAuth({ appId, privateKey, request: requester(apiUrl(connection)) });
  const installations = new Map<string, number>();
  const newest = new Map<string, { token: string; madeAt: number }>();
  // The App has one rate limit, and each of its installations another.
  const ownAllowance = new Allowance();
  const allowances = new Map<number, Allowance>();
  const exchangeAsSelf = async (route: string, parameters?: Parameters) =>
    exchange(connection, (await auth({ type: "app" })).token, ownAllowance)(route, parameters);
  const asSelf: Send = async (route, parameters) => (await exchangeAsSelf(route, parameters)).data;

  async function findInstallation(repository: string): Promise<number> {
    try {
      const found = await asSelf("GET /repos/{owner}/{repo}/installation", split(repository));
      return z.object({ id: z.number() }).parse(found).id;
    } catch (error) {
      throw isRefusal(error, 404) ? new NotFound(`The GitHub App is not installed on ${repository}.`) : error;
    }
  }

  async function tokenFor(repository: string, purpose: Purpose, refresh: boolean): Promise<Token> {
    const known = installations.get(repository);
    const installationId = known ?? (await findInstallation(repository));
    installations.set(repository, installationId);
    const scope = { repositoryNames: [split(repository).repo], permissions: PERMISSIONS[purpose] };
    try {
      const mint = () => auth({ type: "installation", installationId, refresh, ...scope });
      const { token } = await ownAllowance.spend(mint, { repeatable: true });
      const use = `${purpose} ${repository}`;
      const before = newest.get(use);
      const madeAt = before?.token === token ? before.madeAt : systemClock.now();
      newest.set(use, { token, madeAt });
      const allowance = allowances.get(installationId) ?? new Allowance();
      allowances.set(installationId, allowance);
      return { token, allowance, isNew: systemClock.now() - madeAt < NEW_TOKEN_MS };
    } catch (error) {
      // Forget the cached installation id, because reinstalling the App changes it.
      installations.delete(repository);
      if (known !== undefined && isRefusal(error, 404, 422)) return tokenFor(repository, purpose, refresh);
      throw error;
    }
  }

  return {
    kind: "app",
    asSelf,
    checkoutToken: async (repository) => (await tokenFor(repository, "read", true)).token,
    async deliveries(cursor) {
      const { data, headers } = await exchangeAsSelf("GET /app/hook/deliveries", { per_page: 100, cursor });
      const next = /<([^>]+)>;\s*rel="next"/.exec(headers.link ?? "")?.[1];
      return { attempts: data, next: (next && new URL(next).searchParams.get("cursor")) || undefined };
    },
    inRepository: (repository, purpose) => async (route, parameters) => {
      async function send(refresh: boolean): Promise<unknown> {
        const { token, allowance, isNew } = await tokenFor(repository, purpose, refresh);
        const withToken = sender(connection, token, allowance);
        const call = () => withToken(route, { ...parameters, ...split(repository) });
        return isNew ? withNewToken(call, () => withToken("GET /repos/{owner}/{repo}", split(repository))) : call();
      }
      // A cached token may have been revoked.
      return send(false).catch((error) => (isRefusal(error, 401) ? send(true) : Promise.reject(error)));
    },
  };
}

const clients = new WeakMap<Connection, { key: string; client: GitHubClient }>();

/** Undefined until GitHub is connected. A client, and so its tokens, lasts until the credentials change. */
export async function gitHubClient(connection: Connection): Promise<GitHubClient | undefined> {
  const credentials = await readGitHubCredentials(connection.store);
  if (!credentials) return undefined;
  const key = JSON.stringify(credentials);
  const cached = clients.get(connection);
  if (cached?.key === key) return cached.client;
  const client =
    credentials.kind === "app"
      ? appClient(connection, credentials.appId, credentials.privateKey)
      : tokenClient(connection, credentials.token);
  clients.set(connection, { key, client });
  return client;
}
