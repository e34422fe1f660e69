import { expect, test } from "vitest";
import { stringify } from "yaml";
import { pipelineFile, REPOSITORY, Sandbox, script } from "../support/sandbox.js";
import { button, card, link, newTab, openDashboard, runStatus, shows } from "./support/browser.js";
import { SIGN_OFF } from "./support/busy-shop.js";
import { smallAccountGateway } from "./support/small-account.js";

async function serveRequest({ message = "Open the shop", steps = [SIGN_OFF] as object[], files = {} } = {}) {
  const sandbox = new Sandbox();
  const sha = sandbox.commit({ ".slipway/api/pipeline.yaml": pipelineFile({ steps }), ...files }, message);
  const server = await sandbox.serve();
  await server.push(sha);
  return { server, run: await server.runWhere("the request", ({ approvals }) => approvals.length > 0) };
}

test("any first page loads under 200 KB of compressed script", async () => {
  const { server, run } = await serveRequest();
  const firstPages = { "/": "Review", [`/runs/${run.id}`]: "Approve or reject", "/blueprints/new": "starts at once" };
  for (const [path, text] of Object.entries(firstPages)) {
    const page = await newTab(server.url);
    await page.goto(`${path}?token=${server.token}`);
    await shows(page.getByRole("main"), text);
    const bytes = await page.evaluate(() =>
      (performance.getEntriesByType("resource") as PerformanceResourceTiming[])
        .filter(({ name }) => name.endsWith(".js"))
        .reduce((sum, script) => sum + script.encodedBodySize, 0),
    );
    expect(bytes, path).toBeGreaterThan(10_000);
    expect(bytes, path).toBeLessThan(200_000);
  }
});

test("in a new AWS account a first page takes three requests, and says so if one of them fails", async () => {
  const { server, run } = await serveRequest();
  const gateway = await smallAccountGateway(server.url);
  async function open(path: string) {
    gateway.paths.length = 0;
    const page = await newTab(gateway.url, { ignoreHTTPSErrors: true });
    await page.goto(`${path}?token=${server.token}`);
    return page;
  }
  for (const [path, text] of Object.entries({ "/": "Review", [`/runs/${run.id}`]: "Approve or reject" })) {
    const page = await open(path);
    expect(gateway.throttled).toEqual([]);
    await shows(page.getByRole("main"), text);
    expect(gateway.paths.filter((asked) => !asked.startsWith("/api/"))).toHaveLength(3);
    expect(await page.getByText("did not arrive").count()).toBe(0);
    await page.close();
  }
  // Half of the account's functions stay free for webhooks and runs.
  expect(gateway.peak).toBeLessThanOrEqual(5);

  for (const failing of [/\.js$/, /\.css$/]) {
    gateway.failing = failing;
    const page = await open("/");
    await page.getByText("did not arrive").waitFor();
    gateway.failing = /^$/;
    await link(page, "Reload").click();
    await shows(page.getByRole("main"), "Review");
  }

  gateway.failing = /code-mirror/;
  await shows((await open("/blueprints/new")).getByRole("alert"), "could not be fetched");
});

test("markup in commits, names, messages and logs stays text", async () => {
  const markup = (where: string) => `<img src=x onerror=alert(1)><b id=injected>${where}</b>`;
  const terminalLink = "\\033]8;;javascript:alert(1)\\007click\\033]8;;\\007";
  const { server, run } = await serveRequest({
    message: markup("commit"),
    steps: [
      script(markup("job"), `echo '${markup("log")}'; printf '${terminalLink}\\n'`),
      { ...SIGN_OFF, params: { message: markup("request") } },
    ],
    files: {
      ".slipway/ship/blueprint.yaml": stringify({
        description: markup("description"),
        inputs: { zone: { description: markup("input") } },
        jobs: { one: { name: markup("node"), steps: [{ name: "One", run: "true" }] } },
      }),
      ".slipway/broken/pipeline.yaml": `version: "1.0.0"\npipeline:\n  "${markup("key")}": 1\n`,
    },
  });
  await server.api("POST", "/api/pipelines/api/stages/staging/stop", { reason: markup("reason") });
  const broken = await server.runWhere("the invalid pipeline", ({ name }) => name === "broken");
  const ship = new URLSearchParams({ project: REPOSITORY, name: "ship" });
  await expect
    .poll(async () => (await server.api("GET", "/api/blueprints")).blueprints, { timeout: 45_000 })
    .toHaveLength(1);
  const printer = `/runs/${run.id}?job=${run.jobs[0]?.id}`;
  const views = {
    "/": ["commit", "reason"],
    "/runs": ["commit"],
    [`/runs/${broken.id}`]: ["key"],
    [`/approvals/${run.approvals[0]?.id}`]: ["commit", "request"],
    [`/blueprints/edit?${ship}`]: ["node"],
    [`/blueprints/launch?${ship}`]: ["description", "input"],
    "/settings/audit": ["reason"],
    [`/runs?${new URLSearchParams({ name: markup("address") })}`]: ["address"],
    [`${printer}&tab=parameters&view=timeline`]: ["job", "log"],
    [printer]: ["commit", "job", "log"],
  };

  const page = await openDashboard(server);
  for (const [path, places] of Object.entries(views)) {
    await page.goto(path);
    for (const place of places) await shows(page.getByRole("main"), markup(place));
    expect(await page.locator("main img, #injected, [href^=javascript]").count(), path).toBe(0);
  }
  await shows(card(page, "Log"), /\d click/);
});

test("the keyboard alone reaches a request and approves it", async () => {
  const { server } = await serveRequest();
  const page = await openDashboard(server);
  async function tabTo(text: string): Promise<void> {
    for (let presses = 0; presses < 20; presses++) {
      await page.keyboard.press("Tab");
      if ((await page.evaluate(() => document.activeElement?.textContent)) === text)
        return page.keyboard.press("Enter");
    }
    throw new Error(`Tab does not reach ${text}`);
  }
  await tabTo("Skip to the content");
  await tabTo("Review");
  await button(page, "Approve").waitFor();
  await tabTo("Approve");
  await link(page, "Follow the run").waitFor();
  await tabTo("Follow the run");
  await shows(runStatus(page), "Succeeded");
});

test("a viewer is offered no action, and a stranger sees nothing", async () => {
  const { server, run } = await serveRequest();
  const { secret } = await server.api("POST", "/api/tokens", { name: "wall", roles: ["viewer"] });
  const page = await openDashboard(server, { token: secret });
  await link(page, /^Review/).click();
  await shows(page.getByRole("main"), "Deciding takes the approver role");
  for (const [path, text] of [
    [`/runs/${run.id}`, "awaits approval"],
    ["/pipeline?name=api", "Recent runs"],
    ["/settings", "No secrets"],
  ] as const) {
    await page.goto(path);
    await shows(page.getByRole("main"), text);
    expect(await page.getByRole("main").getByRole("button").allInnerTexts(), path).toEqual([]);
  }

  const stranger = await newTab(server.url);
  await stranger.goto(`/runs/${run.id}`);
  await shows(stranger.getByRole("main"), /^Sign in This browser does not have the server's token/);
});

test("when the server cannot be reached, the page says that it is old, and then catches up", async () => {
  const { server, run } = await serveRequest();
  const page = await openDashboard(server);
  await page.context().setOffline(true);
  await shows(page.getByRole("alert"), "What you see may be out of date");
  await shows(card(page, "Pipelines"), "awaits approval");

  await server.api("POST", `/api/approvals/${run.approvals[0]?.id}/approve`, {});
  await page.context().setOffline(false);
  await shows(card(page, "Pipelines"), "#1 went live");
  expect(await page.getByRole("alert").count()).toBe(0);
});
