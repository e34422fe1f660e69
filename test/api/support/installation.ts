import { randomUUID } from "node:crypto";
import { join } from "node:path";
import type { Hono } from "hono";
import { expect, onTestFinished } from "vitest";
import { agentApp } from "../../../lib/api/agent-routes.js";
import { createApp } from "../../../lib/api/app.js";
import type { OidcSignIn } from "../../../lib/api/auth/oidc.js";
import { httpClient } from "../../../lib/api/http/client.js";
import { routes } from "../../../lib/api/routes/index.js";
import { createToken, startSession } from "../../../lib/control/access/tokens.js";
import { saveUser } from "../../../lib/control/access/users.js";
import type { Control } from "../../../lib/control/control.js";
import { SYSTEM } from "../../../lib/control/model/event.js";
import type { Role } from "../../../lib/control/model/role.js";
import { acceptPush } from "../../../lib/control/operations/push.js";
import { runTable } from "../../../lib/control/runs/runs.js";
import { openLocalHost } from "../../../lib/local/host.js";
import { temporaryFolder } from "../../support/folders.js";
import { type Files, gitRepository } from "../../support/git-repository.js";
import { startGateway } from "./gateway.js";

export const REPOSITORY = "acme/shop";

export interface Answer {
  status: number;
  headers: Headers;
  text: string;
  body: any;
}

/** The headers that say who is calling. */
export type Identity = Record<string, string>;
export const bearer = (secret: string): Identity => ({ authorization: `Bearer ${secret}` });

export async function send(url: string, method: string, headers: Identity, body?: unknown): Promise<Answer> {
  const response = await fetch(url, {
    method,
    redirect: "manual",
    headers: { ...(body !== undefined && { "content-type": "application/json" }), ...headers },
    body: body === undefined || typeof body === "string" ? body : JSON.stringify(body),
  });
  const text = await response.text();
  const isJson = text !== "" && response.headers.get("content-type")?.includes("json");
  return { status: response.status, headers: response.headers, text, body: isJson ? JSON.parse(text) : undefined };
}

export interface ServeOptions {
  signIn?: Partial<OidcSignIn> | ((url: string) => Promise<Partial<OidcSignIn>>);
  dashboardDir?: string;
  around?(app: Hono): Pick<Hono, "fetch">;
}

/** Serves a control plane as an installation does. The test fails on an unexpected error that it does not take out. */
export async function serveApi(control: Control, { signIn, dashboardDir, around }: ServeOptions = {}) {
  const errors: string[] = [];
  onTestFinished(() => expect(errors).toEqual([]));
  const gateway = await startGateway(async (url) => {
    control.settings.dashboardUrl = url;
    const given = typeof signIn === "function" ? await signIn(url) : signIn;
    const app = createApp({
      control,
      dashboardDir,
      signIn: { kind: "oidc", url, issuer: url, clientId: "slipway", ...given },
      mounts: [agentApp(control)],
      onError: (report) => errors.push(report),
    });
    return around?.(app) ?? app;
  });
  const { url } = gateway;

  async function serviceToken(...roles: Role[]): Promise<string> {
    const request = { name: `${roles.join("-")}-${randomUUID().slice(0, 4)}`, owner: null, roles, days: 90 };
    return (await createToken(control, request, SYSTEM)).secret;
  }
  const adminToken = await serviceToken("admin");
  const admin = httpClient(url, adminToken);

  return {
    url,
    gateway,
    control,
    errors,
    serviceToken,
    admin: bearer(adminToken),
    /** Calls a route as an admin. */
    call: (name: keyof typeof routes, input: object = {}): Promise<any> =>
      admin.call(routes[name] as any, input as any),
    send: (method: string, path: string, headers: Identity, body?: unknown) => send(url + path, method, headers, body),

    /** Adds a user, and gives what their browser sends once they have signed in. */
    async signedIn(name: string, ...roles: Role[]): Promise<Identity> {
      await saveUser(control, { name, roles }, SYSTEM);
      return { cookie: `__Host-slipway-session=${await startSession(control, name, 12)}`, origin: url };
    },
  };
}

/** The API over a real local host, whose jobs run in real shells, and a real git repository. */
export async function installation(options: ServeOptions = {}) {
  const root = temporaryFolder();
  const home = join(root, "state");
  const repository = gitRepository(join(root, "shop"));
  const env = { ...process.env, OUT: root };
  const host = await openLocalHost({ home, env, repositories: { [REPOSITORY]: repository.folder } });
  onTestFinished(async () => {
    host.engine.close();
    host.compute.shutDown("The test is over");
    await host.compute.idle();
  });
  const { control } = host;

  /** Commits, pushes, and gives the id of the newest run. */
  async function push(files: Files = {}, message = "change"): Promise<string> {
    const commit = { sha: repository.commit(files, message), message, author: "tester" };
    const branch = { repository: REPOSITORY, branch: "main", defaultBranch: "main", forced: false };
    await acceptPush(control, { delivery: randomUUID(), ...branch, commit, pusher: "tester" });
    return (await runTable(control).page({ limit: 1, descending: true })).items[0]!.id;
  }
  return { ...(await serveApi(control, options)), root, home, host, repository, push };
}

export type Installation = Awaited<ReturnType<typeof installation>>;
