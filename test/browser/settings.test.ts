import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { Sandbox } from "../support/sandbox.js";
import { act, button, card, goTo, link, openDashboard, runStatus, shows } from "./support/browser.js";

async function openSettings() {
  const sandbox = new Sandbox();
  sandbox.commit();
  const server = await sandbox.serve();
  const page = await openDashboard(server);
  await goTo(page, "Settings");
  const open = (section: string) => link(page.getByRole("navigation", { name: "Settings" }), section).click();
  return { sandbox, server, page, open };
}

test("an environment's secret and variable reach its job, and the secret is never sent back", async () => {
  const { sandbox, server, page, open } = await openSettings();
  const answers: Promise<string>[] = [];
  page.on("requestfinished", (request) => answers.push(request.response().then((response) => response!.text())));

  await open("Environments");
  await act(page, button(page, "Add project"), { Name: "tools", Environments: "staging, production" });
  await open("Secrets");
  await page.getByLabel("Scope").selectOption({ label: "tools: production" });
  await act(page, button(page, "Add secret"), { Name: "API_KEY", Value: "a-value-to-hide" });
  await shows(card(page, "Secrets"), "API_KEY");
  await open("Variables");
  await act(page, button(page, "Add variable"), { Name: "CHANNEL", Value: "beta" });
  await act(page, button(page, "Edit"), { Value: "stable" });

  const run = 'echo "${{ secrets.API_KEY }} ${{ vars.CHANNEL }}" | tee "$OUT/trace"';
  const text = `jobs:\n  use:\n    steps:\n      - name: Use\n        run: ${run}\n`;
  await server.api("PUT", "/api/blueprints/ship", { project: "tools", text });
  await goTo(page, "Blueprints");
  await link(page, "Launch ship").click();
  await page.getByLabel("production").check();
  await button(page, "Launch").click();
  await shows(runStatus(page), "Succeeded");
  await shows(card(page, "Log"), "*** stable");
  expect(sandbox.trace()).toEqual(["a-value-to-hide stable"]);

  await goTo(page, "Settings");
  await open("Audit log");
  await shows(card(page, "Audit log"), "Set the secret API_KEY");
  page.removeAllListeners("requestfinished");
  expect((await Promise.all(answers)).join()).not.toContain("a-value-to-hide");
});

test("a team is made with a limited role, and the audit log finds and exports that", async () => {
  const { server, page, open } = await openSettings();
  await server.api("PUT", "/api/secrets/KEY", { value: "a-value" });
  await open("Teams");
  await act(page, button(page, "Add team"), {
    Name: "payments",
    Groups: "Eng Payments",
    "Limited to": "operator@tools:ship",
  });
  await shows(card(page, "Teams"), /payments Eng Payments operator@tools:ship/);

  await open("Audit log");
  await page.getByLabel("Kind").selectOption("access");
  await page.getByLabel("Mentions").fill("payments");
  await button(page, "Filter").click();
  await expect.poll(() => card(page, "Audit log").getByRole("row").count()).toBe(2);
  const [file] = await Promise.all([page.waitForEvent("download"), button(page, "Export CSV").click()]);
  expect(readFileSync(await file.path(), "utf8")).toMatch(/^time,.*\r\n.*"Set the team payments: .*\r\n$/);
});

test("a refused form says why, and keeps what was typed", async () => {
  const { server, page } = await openSettings();
  await button(page, "Add secret").click();
  const dialog = page.getByRole("dialog");
  await dialog.getByLabel("Name").fill("9 lives");
  await dialog.getByLabel("Stage").fill("production");
  await dialog.getByLabel("Value").fill("a-value-to-hide");
  await button(dialog, "Save").click();
  await shows(dialog.getByRole("alert"), "starting with a letter");

  await dialog.getByLabel("Name").fill("LIVES");
  await button(dialog, "Save").click();
  await shows(card(page, "Secrets").getByRole("table"), "LIVES");
  expect((await server.api("GET", "/api/secrets?stage=production")).secrets).toMatchObject([{ name: "LIVES" }]);
  await act(page, button(page, "Delete"));
  await shows(card(page, "Secrets"), "No secrets in the stage production");
});

test("users, tokens and agents are added and taken away", async () => {
  const { server, page, open } = await openSettings();
  await open("Users");
  await act(page, button(page, "Add user"), { "E-mail address": "viewer@example.com" });
  const user = page.getByRole("row", { name: /viewer@example.com/ });
  await act(page, button(user, "Remove"));
  await user.waitFor({ state: "detached" });

  await open("Tokens");
  await act(page, button(page, "New service token"), { Name: "nightly" });
  const token = await page.getByRole("dialog").locator("pre").innerText();
  await button(page, "Done").click();
  const statusWith = async () =>
    (await fetch(`${server.url}/api/runs`, { headers: { authorization: `Bearer ${token}` } })).status;
  expect(await statusWith()).toBe(200);
  await act(page, button(page, "Revoke"));
  expect(await statusWith()).toBe(401);

  await open("Agents");
  await act(page, button(page, "Add agent"), { Name: "deploy-1", Tags: "linux, warehouse" });
  await shows(page.getByRole("dialog"), `slipway agent --server ${server.url} --token deploy-1.`);
  await button(page, "Done").click();
  await shows(card(page, "Agents"), "deploy-1 Not registered yet Offline linux warehouse");
  await act(page, button(page, "Remove"));
  await shows(card(page, "Agents"), "No agents");
});

test("an admin adds a rule and a freeze, and lifts the freeze from the overview", async () => {
  const { server, page, open } = await openSettings();
  await open("Protection");
  const place = { "Stage or environment": "prod-*" };
  await act(page, button(page, "Add rule"), { ...place, Approvers: "ann, @sre", "Approvals needed": "2" });
  await shows(card(page, "Rules"), "The stage prod-* of every pipeline 2 approvals from @sre, ann");
  await act(page, button(page, "Add freeze"), { Name: "sale", ...place, Until: "2099-01-01T09:00", Reason: "<b>Busy" });
  await goTo(page, "Overview");
  await shows(page.getByRole("main"), "sale freezes the stage prod-* of every pipeline");
  await shows(page.getByRole("main"), "<b>Busy");
  await act(page, button(page, "Lift"));
  expect((await server.api("GET", "/api/freezes")).freezes).toEqual([]);
});

test("someone with a limited role is asked to choose a scope, and offered only their own", async () => {
  const { server, page } = await openSettings();
  await server.api("PUT", "/api/projects", { name: "tools", environments: [] });
  const limitedRoles = [{ role: "viewer", project: "tools" }];
  const { secret } = await server.api("POST", "/api/tokens", { name: "limited", roles: [], limitedRoles });
  await page.goto(`${server.url}/settings/secrets?token=${secret}`);
  await shows(card(page, "Secrets"), "Choose a scope");
  await page.getByLabel("Scope").selectOption({ label: "tools" });
  await shows(card(page, "Secrets"), "No secrets in the project tools");
  await expect.poll(() => page.getByLabel("Scope").locator("option").allInnerTexts()).toEqual(["tools"]);
});
