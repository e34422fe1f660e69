import { createHmac, generateKeyPairSync, type KeyPairKeyObjectResult, randomBytes, randomUUID } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type Context, Hono } from "hono";
import { jwtVerify } from "jose";
import { gitRepository } from "./git-repository.js";
import { type Attempt, listDeliveries, redeliver } from "./github-deliveries.js";
import {
  contentsApi,
  type HostedRepository,
  lfsApi,
  logOf,
  notFound,
  uploadPack,
  type WithRepository,
} from "./github-repository-api.js";
import { serveOnLoopback } from "./loopback-server.js";

const APP_ID = 4242;

interface Grant {
  /** Undefined for all of them. */
  repositories?: string[];
  permissions: Record<string, string>;
}

/** The recorded pushes of @octokit/webhooks-examples. */
export function examplePushes(): any[] {
  const events = createRequire(import.meta.url)("@octokit/webhooks-examples");
  return events.find((event: any) => event.name === "push").examples;
}

export function signedDelivery(secret: string, body: string, headers: Record<string, string> = {}) {
  return {
    body,
    headers: {
      "content-type": "application/json",
      "x-github-event": "push",
      "x-github-delivery": randomUUID(),
      "x-hub-signature-256": `sha256=${createHmac("sha256", secret).update(body).digest("hex")}`,
      ...headers,
    },
  };
}

// Slow to make, so all stand-ins share one pair.
let appKeys: KeyPairKeyObjectResult | undefined;

/**
 * GitHub Enterprise Server on loopback, over real git repositories. It checks App signatures, the reach of each token
 * and the documented limits. It answers from this process, so a git that talks to it must be spawned asynchronously.
 */
export async function startGitHubStandIn() {
  const folder = mkdtempSync(join(tmpdir(), "slipway-github-"));
  appKeys ??= generateKeyPairSync("rsa", { modulusLength: 2048 });
  const keys = appKeys;
  const privateKey = keys.privateKey.export({ type: "pkcs1", format: "pem" }).toString();
  const webhookSecret = randomBytes(16).toString("hex");
  const token = `github_pat_${randomBytes(16).toString("hex")}`;
  const repositories = new Map<string, HostedRepository>();
  const codes = new Set<string>();
  const state = {
    /** What each token may do. Deleting one revokes it. */
    tokens: new Map<string, Grant>([[token, { permissions: { contents: "read", statuses: "write" } }]]),
    installationId: 1,
    /** What the App is subscribed to. */
    events: ["push", "repository"],
    /** How the first uses of each new token are refused, as it spreads: unknown (401), without rights (403), blind (404). */
    replicationLag: [] as (401 | 403 | 404)[],
    /** `METHOD /path` of each API call. */
    requests: [] as string[],
    /** The next API calls get these answers. One that is `stalled` never gets past its headers, or even to them. */
    failures: [] as { status: number; message?: string; headers?: Record<string, string>; stalled?: "head" | "body" }[],
    /** The attempts of the App's webhook, oldest first. */
    deliveries: [] as Attempt[],
    /** What the webhook answers to a redelivery. */
    redeliveryStatus: 202,
    /** As they stand, with all their annotations in `annotations`. */
    checkRuns: [] as any[],
    statuses: [] as any[],
    manifests: [] as any[],
  };

  const lagging = new Map<string, (401 | 403 | 404)[]>();
  function grantOf(given: string): Grant | undefined {
    const [grant, lag] = [state.tokens.get(given), lagging.get(given)?.shift()];
    if (!grant || !lag) return grant;
    return { 401: undefined, 403: { ...grant, permissions: {} }, 404: { ...grant, repositories: [] } }[lag];
  }

  const bearer = (c: Context) => c.req.header("authorization")?.replace(/^(bearer|token) /i, "") ?? "";
  const reaches = (grant: Grant, name: string) => grant.repositories?.includes(name.split("/")[1]!) ?? true;
  const invalid = (c: Context, message: string) => c.json({ message }, 422);
  const badCredentials = (c: Context) => c.json({ message: "Bad credentials" }, 401);
  const asApp = (answer: (c: Context) => Response | Promise<Response>) => async (c: Context) => {
    const jwt = await jwtVerify(bearer(c), keys.publicKey, { maxTokenAge: 600 }).catch(() => undefined);
    return Number(jwt?.payload.iss) === APP_ID ? answer(c) : badCredentials(c);
  };

  async function saveCheckRun(c: Context, check: any) {
    const { output, ...fields } = await c.req.json();
    const { annotations = [], ...text } = output;
    if (annotations.length > 50) return invalid(c, "Only 50 annotations are allowed");
    if (!text.title || Buffer.byteLength(text.summary) > 65_535) return invalid(c, "Invalid output");
    if (annotations.some((note: any) => !note.path || !(note.start_line >= 1))) return invalid(c, "Invalid annotation");
    if (fields.status === "completed" && !fields.conclusion) return invalid(c, "A conclusion is required");
    if (!state.checkRuns.includes(check)) state.checkRuns.push(check);
    return c.json(Object.assign(check, fields, { output: text, annotations: [...check.annotations, ...annotations] }));
  }

  const repositoryApi = new Hono<WithRepository>()
    .use(async (c, next) => {
      const name = `${c.req.param("owner")}/${c.req.param("repo")}`;
      const [grant, repository] = [grantOf(bearer(c)), repositories.get(name.toLowerCase())];
      if (!grant) return badCredentials(c);
      if (!repository || !reaches(grant, name)) return notFound(c);
      const needed = c.req.method === "GET" ? "contents" : c.req.path.includes("/check-runs") ? "checks" : "statuses";
      if (c.req.path.endsWith(`/repos/${name}`)) return c.json({ full_name: name });
      if (!grant.permissions[needed]) return c.json({ message: "Resource not accessible by integration" }, 403);
      c.set("repository", repository);
      c.set("name", name);
      return next();
    })
    .route("/", contentsApi)
    .post("/check-runs", (c) =>
      saveCheckRun(c, { id: state.checkRuns.length + 1, repository: c.var.name, annotations: [] }),
    )
    .patch("/check-runs/:id", (c) => saveCheckRun(c, state.checkRuns[Number(c.req.param("id")) - 1]))
    .post("/statuses/:sha", async (c) => {
      const status = await c.req.json();
      if (status.description.length > 140) return invalid(c, "description is too long");
      if (/[\u{10000}-\u{10ffff}]/u.test(status.description))
        return invalid(c, "description doesn't accept 4-byte Unicode");
      return c.json({ id: state.statuses.push({ ...status, repository: c.var.name, sha: c.req.param("sha") }) }, 201);
    });

  const appInfo = () => ({ id: APP_ID, name: "Slipway", html_url: `${server.url}/github-apps/slipway` });
  const api = new Hono()
    .use(async (c, next) => {
      state.requests.push(`${c.req.method} ${c.req.path.replace("/api/v3", "")}`);
      const failure = state.failures.shift();
      if (!failure) return next();
      const { stalled, message = "Failure", ...answer } = failure;
      if (stalled === "head") return new Promise<never>(() => {});
      if (stalled) return c.body(new ReadableStream({ start: (body) => body.enqueue(Buffer.from("{")) }));
      return Response.json({ message }, answer);
    })
    .get(
      "/app/hook/deliveries",
      asApp((c) => listDeliveries(c, state.deliveries)),
    )
    .post(
      "/app/hook/deliveries/:id/attempts",
      asApp((c) => redeliver(c, state.deliveries, state.redeliveryStatus)),
    )
    .get("/user", (c) => (bearer(c) === token ? c.json({ login: "tester" }) : badCredentials(c)))
    .get(
      "/app",
      asApp((c) => c.json({ ...appInfo(), events: state.events, installations_count: Math.min(repositories.size, 1) })),
    )
    .get(
      "/repos/:owner/:repo/installation",
      asApp((c) =>
        repositories.has(`${c.req.param("owner")}/${c.req.param("repo")}`.toLowerCase())
          ? c.json({ id: state.installationId })
          : notFound(c),
      ),
    )
    .post(
      "/app/installations/:id/access_tokens",
      asApp(async (c) => {
        if (Number(c.req.param("id")) !== state.installationId) return notFound(c);
        const { repositories: names, permissions = { contents: "read", checks: "write" } } = await c.req.json();
        const minted = `ghs_${randomBytes(20).toString("hex")}`;
        state.tokens.set(minted, { repositories: names, permissions });
        lagging.set(minted, [...state.replicationLag]);
        return c.json({ token: minted, permissions, expires_at: new Date(Date.now() + 3_600_000).toISOString() }, 201);
      }),
    )
    .post("/app-manifests/:code/conversions", (c) =>
      codes.delete(c.req.param("code"))
        ? c.json({ ...appInfo(), pem: privateKey, webhook_secret: webhookSecret }, 201)
        : notFound(c),
    )
    .route("/repos/:owner/:repo", repositoryApi);

  const app = new Hono()
    .route("/api/v3", api)
    .on("POST", ["/settings/apps/new", "/organizations/:organization/settings/apps/new"], async (c) => {
      const manifest = JSON.parse(String((await c.req.parseBody()).manifest));
      const code = randomBytes(20).toString("hex");
      codes.add(code);
      state.manifests.push(manifest);
      return c.redirect(`${manifest.redirect_url}?code=${code}&state=${c.req.query("state")}`);
    })
    .all("/:owner/:repo/:path{.+}", (c) => {
      const name = `${c.req.param("owner")}/${c.req.param("repo").replace(/\.git$/, "")}`;
      const basic = Buffer.from(c.req.header("authorization")?.replace(/^basic /i, "") ?? "", "base64").toString();
      const [grant, repository] = [grantOf(basic.split(":")[1] ?? ""), repositories.get(name.toLowerCase())];
      if (!grant) return c.text("Authentication failed", 401, { "www-authenticate": 'Basic realm="GitHub"' });
      if (!repository || !reaches(grant, name) || !grant.permissions.contents) return notFound(c);
      if (c.req.param("path").startsWith("info/lfs/")) return lfsApi(c, repository, c.req.param("path"));
      return uploadPack(c, repository, c.req.param("path"));
    });
  const server = await serveOnLoopback(app);

  return Object.assign(state, {
    url: server.url,
    token,
    webhookSecret,
    appCredentials: JSON.stringify({ kind: "app", appId: APP_ID, privateKey, webhookSecret }),
    tokenCredentials: JSON.stringify({ kind: "token", token, webhookSecret }),

    addRepository(name: string): HostedRepository {
      const repository = { ...gitRepository(join(folder, name)), releases: {}, treeLimit: 100_000 };
      repositories.set(name.toLowerCase(), repository);
      return repository;
    },

    /** A recorded push, pointed at this commit and signed. */
    delivery(name: string, sha: string, { branch = "main", forced = false } = {}) {
      const example = examplePushes().find((push) => push.head_commit && push.ref.startsWith("refs/heads/"));
      const { message, author } = logOf(repositories.get(name.toLowerCase())!, "-1", sha)![0]!.commit;
      const commit = { ...example.head_commit, id: sha, message, author };
      const repository = { ...example.repository, name: name.split("/")[1], full_name: name, default_branch: "main" };
      repository.id = [...repositories.keys()].indexOf(name.toLowerCase()) + 1;
      const push = { ...example, ref: `refs/heads/${branch}`, after: sha, forced, repository };
      return signedDelivery(webhookSecret, JSON.stringify({ ...push, head_commit: commit, commits: [commit] }));
    },

    async close() {
      await server.close();
      rmSync(folder, { recursive: true, force: true });
    },
  });
}

export type GitHubStandIn = Awaited<ReturnType<typeof startGitHubStandIn>>;
