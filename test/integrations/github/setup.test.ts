import { describe, expect, it } from "vitest";
import { organizationLog } from "../../../lib/control/events/audit-logs.js";
import { connectWithToken } from "../../../lib/integrations/github/connect.js";
import { gitHubSetupApp } from "../../../lib/integrations/github/setup.js";
import { createSetupLink } from "../../../lib/integrations/github/setup-link.js";
import { integrationFindings } from "../../../lib/integrations/status.js";
import { connectedHost, DASHBOARD, KIM } from "../connected-host.js";

const ENTITIES: Record<string, string> = { quot: '"', amp: "&", lt: "<", gt: ">", "#39": "'" };
const decoded = (text: string) => text.replace(/&(#?\w+);/g, (_, name) => ENTITIES[name]!);

/** What a browser sends for a page's form. */
function formOf(page: string): [string, RequestInit] {
  const fields = [...page.matchAll(/name="(\w+)" value="([^"]*)"/g)].map(([, name, value]) => [name!, decoded(value!)]);
  const action = new URL(decoded(/action="([^"]+)"/.exec(page)![1]!), DASHBOARD).href;
  return [action, { method: "POST", body: new URLSearchParams(Object.fromEntries(fields)), redirect: "manual" }];
}

async function setUp() {
  const { control, github } = await connectedHost();
  const app = gitHubSetupApp(control);
  const page = async (url: string) => (await app.request(url)).text();
  return {
    control,
    github,
    app,
    stored: () => control.integrations!.github!.store.read(),
    link: async (organization?: string) => (await createSetupLink(control, organization, KIM)).url,
    /** Goes from the link through GitHub and back, up to the last button. */
    async follow(link: string) {
      const toGitHub = formOf(await page(link));
      const back = (await fetch(...toGitHub)).headers.get("location")!;
      return { toGitHub: toGitHub[0], back, last: formOf(await page(back)) };
    },
  };
}

describe("the App manifest flow", () => {
  it("goes from one link to a working App, and shows its key nowhere", async () => {
    const { control, github, app, link, follow, stored } = await setUp();
    const url = await link("acme");
    const { toGitHub, back, last } = await follow(url);
    expect(toGitHub).toContain(`${github.url}/organizations/acme/settings/apps/new?state=`);
    expect(github.manifests.at(-1)).toMatchObject({
      public: false,
      hook_attributes: { url: `${DASHBOARD}/webhooks/github` },
      default_events: ["push", "repository"],
    });
    expect(github.manifests.at(-1).default_permissions).toEqual({
      metadata: "read",
      contents: "read",
      checks: "write",
    });
    await app.request(back, { method: "HEAD" });
    expect(await stored()).toBeUndefined();

    const done = await (await app.request(...last)).text();
    expect(done).toContain(`${github.url}/github-apps/slipway/installations/new`);
    expect(await stored()).toBe(github.appCredentials);
    expect((await integrationFindings(control))[0]).toMatchObject({
      status: "ok",
      message: expect.stringContaining("App"),
    });

    const log = await organizationLog(control).all();
    expect(log.at(-1)).toMatchObject({ actor: KIM, summary: "Connected GitHub as the App 4242" });
    for (const secret of ["PRIVATE KEY", github.webhookSecret, url.split("token=")[1]!]) {
      expect(done + JSON.stringify(log)).not.toContain(secret);
    }
    expect([(await app.request(url)).status, (await app.request(...last)).status]).toEqual([403, 403]);
  });

  it("refuses a link that is made up, replaced or old, before it calls GitHub", async () => {
    const { control, github, app, link, follow, stored } = await setUp();
    const replaced = await link();
    const { last } = await follow(replaced);
    const current = await link();
    const statuses = [await app.request(replaced), await app.request(...last), await app.request("/github/setup")];
    expect((await app.request(current)).status).toBe(200);
    control.clock = { ...control.clock, now: () => Date.now() + 61 * 60_000 };
    statuses.push(await app.request(current));
    expect(statuses.map(({ status }) => status)).toEqual([403, 403, 403, 403]);
    expect([await stored(), github.requests]).toEqual([undefined, []]);
  });

  it("can be finished after GitHub has failed once", async () => {
    const { github, app, link, follow, stored } = await setUp();
    const { last } = await follow(await link());
    github.failures.push({ status: 502, message: "<b>Bad gateway</b>" });
    const failed = await app.request(...last);
    expect([failed.status, await failed.text()]).toEqual([502, expect.stringContaining("&lt;b&gt;Bad gateway")]);
    expect((await app.request(...last)).status).toBe(200);
    expect(await stored()).toBe(github.appCredentials);
  });

  it("keeps what comes in its address as text, and the token out of referrers and caches", async () => {
    const { app, link } = await setUp();
    const state = (await link()).split("token=")[1]!;
    const response = await app.request(`/github/setup/callback?${new URLSearchParams({ state, code: '"><script>' })}`);
    expect(await response.text()).toContain('value="&quot;&gt;&lt;script&gt;"');
    expect(Object.fromEntries(response.headers)).toMatchObject({
      "referrer-policy": "no-referrer",
      "cache-control": "no-store",
    });
  });
});

it("connects with a token that GitHub accepts, and keeps the webhook's secret unless asked", async () => {
  const { control, github, stored } = await setUp();
  const connect = (token: string, newWebhookSecret = false) =>
    connectWithToken(control, { token, newWebhookSecret }, KIM);
  await expect(connect("wrong")).rejects.toThrow("GitHub answered 401: Bad credentials");
  expect(await stored()).toBeUndefined();

  const { webhookSecret, ...rest } = await connect(github.token);
  expect(rest).toEqual({ login: "tester", webhookUrl: `${DASHBOARD}/webhooks/github` });
  expect((await connect(github.token)).webhookSecret).toBeNull();
  expect(JSON.parse((await stored())!)).toEqual({ kind: "token", token: github.token, webhookSecret });
  expect([null, webhookSecret]).not.toContain((await connect(github.token, true)).webhookSecret);
});
