import { setTimeout as delay } from "node:timers/promises";
import { createAppAuth } from "@octokit/auth-app";
import { request } from "@octokit/request";
import * as z from "zod";
import { messageOf, NotFound, UserError } from "../../base/errors.js";
import { SECOND } from "../../base/time.js";
import type { Connection } from "../../control/integrations.js";
import { type GitHubCredentials, readGitHubCredentials } from "./credentials.js";

const TIMEOUT_MS = 10 * SECOND;
const RETRY_DELAYS_MS = [200, 1000];

type Parameters = Record<string, unknown>;
export type Send = (route: string, parameters?: Parameters) => Promise<unknown>;

/** What a token is narrowed to, within one repository. */
const PERMISSIONS = { read: { contents: "read" }, report: { checks: "write" } } as const;
type Purpose = keyof typeof PERMISSIONS;

/** A permanent refusal by GitHub. A temporary failure, such as an outage or a rate limit, is a plain `Error`. */
export class GitHubRefusal extends UserError {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export function webUrl({ url = "https://github.com" }: Pick<Connection, "url">): string {
  return url.replace(/\/+$/, "");
}

export function apiUrl(connection: Pick<Connection, "url">): string {
  const { hostname } = new URL(webUrl(connection));
  const isCloud = hostname === "github.com" || hostname.endsWith(".ghe.com");
  return isCloud ? `https://api.${hostname}` : `${webUrl(connection)}/api/v3`;
}

const FailureSchema = z.object({
  status: z.number(),
  response: z.object({ headers: z.record(z.string(), z.unknown()) }),
});

/** Builds a new error, because Octokit's errors carry the whole request. */
function translate(error: unknown): Error {
  const message = messageOf(error).replace(/ - https:\S+$/, "");
  const failure = FailureSchema.safeParse(error).data;
  if (!failure) return new Error(`GitHub could not be reached: ${message}`);
  const { status, response } = failure;
  const limited =
    status === 429 || (status === 403 && ("retry-after" in response.headers || /rate limit/i.test(message)));
  const text = `GitHub answered ${status}: ${message.slice(0, 300)}`;
  return status >= 500 || limited ? new Error(text) : new GitHubRefusal(status, text);
}

/** Retries temporary failures after each of `delays`. Pass no delays for a call that is unsafe to repeat. */
async function attempt<T>(call: () => Promise<T>, delays: number[]): Promise<T> {
  try {
    return await call();
  } catch (error) {
    const failure = translate(error);
    const [wait, ...rest] = delays;
    if (failure instanceof GitHubRefusal || wait === undefined) throw failure;
    await delay(wait);
    return attempt(call, rest);
  }
}

function requester(connection: Connection): typeof request {
  // The timeout covers only the response's headers, so a release file may stream for as long as it needs.
  const timedFetch = (url: string, init: RequestInit): Promise<Response> => {
    const abort = new AbortController();
    const timer = setTimeout(() => abort.abort(new Error(`timed out after ${TIMEOUT_MS / SECOND} s`)), TIMEOUT_MS);
    return fetch(url, { ...init, signal: abort.signal }).finally(() => clearTimeout(timer));
  };
  return request.defaults({
    baseUrl: apiUrl(connection),
    headers: { "user-agent": "slipway" },
    request: { fetch: timedFetch },
  });
}

/** Calls the API with this token, or with none. */
export function sender(connection: Connection, token?: string): Send {
  const send = requester(connection).defaults({ headers: token ? { authorization: `Bearer ${token}` } : {} });
  return async (route, parameters) =>
    (await attempt(() => send(route, parameters), route.startsWith("POST") ? [] : RETRY_DELAYS_MS)).data;
}

export function isRefusal(error: unknown, ...statuses: number[]): error is GitHubRefusal {
  return error instanceof GitHubRefusal && statuses.includes(error.status);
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

function appClient(connection: Connection, appId: number, privateKey: string): GitHubClient {
  const auth = createAppAuth({ appId, privateKey, request: requester(connection) });
  const installations = new Map<string, number>();
  const asSelf: Send = async (route, parameters) =>
    sender(connection, (await auth({ type: "app" })).token)(route, parameters);

  async function findInstallation(repository: string): Promise<number> {
    try {
      const found = await asSelf("GET /repos/{owner}/{repo}/installation", split(repository));
      return z.object({ id: z.number() }).parse(found).id;
    } catch (error) {
      throw isRefusal(error, 404) ? new NotFound(`The GitHub App is not installed on ${repository}.`) : error;
    }
  }

  async function tokenFor(repository: string, purpose: Purpose, refresh: boolean): Promise<string> {
    const known = installations.get(repository);
    const installationId = known ?? (await findInstallation(repository));
    installations.set(repository, installationId);
    const scope = { repositoryNames: [split(repository).repo], permissions: PERMISSIONS[purpose] };
    try {
      const mint = () => auth({ type: "installation", installationId, refresh, ...scope });
      return (await attempt(mint, RETRY_DELAYS_MS)).token;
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
    checkoutToken: (repository) => tokenFor(repository, "read", true),
    inRepository: (repository, purpose) => async (route, parameters) => {
      const send = async (refresh: boolean) =>
        sender(connection, await tokenFor(repository, purpose, refresh))(route, {
          ...parameters,
          ...split(repository),
        });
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
