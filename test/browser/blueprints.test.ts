import { createHash } from "node:crypto";
import { expect, test } from "vitest";
import { Sandbox } from "../support/sandbox.js";
import { act, button, card, goTo, link, openDashboard, runStatus, shows } from "./support/browser.js";

async function serveNothing() {
  const sandbox = new Sandbox();
  sandbox.commit();
  return { sandbox, server: await sandbox.serve() };
}

const blueprint = (need: string) => `name: ship
inputs:
  zone: { type: choice, required: true, options: [north, south] }
  count: { type: number, default: 2 }
  loud: { type: boolean, default: true }
jobs:
  pack:
    steps: [{ name: Pack, run: echo packed }]
  install:
    needs: [${need}]
    steps:
      - name: Install
        run: echo "\${{ inputs.zone }} \${{ inputs.count }} \${{ inputs.loud }}" | tee "$OUT/trace"
`;

test("a mistake in the editor is marked on its line, and the mended blueprint is launched", async () => {
  const { sandbox, server } = await serveNothing();
  const page = await openDashboard(server);
  await goTo(page, "Blueprints");
  await link(page, "New blueprint").click();
  const editor = page.getByRole("textbox", { name: "Blueprint" });
  await editor.press("ControlOrMeta+a");
  await editor.press("Backspace");
  await page.keyboard.insertText(blueprint("pakc"));

  const problem = page.getByRole("button", { name: /Line 10/ });
  await shows(problem, /"pakc".*"pack"/);
  await shows(page.locator(".cm-lintRange-error"), /^pakc$/);
  expect(await button(page, "Save").isDisabled()).toBe(true);

  await page.reload();
  await problem.click();
  for (const _ of "pakc") await page.keyboard.press("Delete");
  await page.keyboard.type("pack");
  await shows(card(page, "Text"), "No problems");
  await shows(card(page, "Preview"), "install after pack");
  await page.getByLabel("Project").fill("tools");
  await button(page, "Save").click();

  await link(page, "Launch").click();
  await page.getByLabel("zone").selectOption("south");
  await page.getByLabel("count").fill("7");
  await page.getByRole("group", { name: "loud" }).getByRole("checkbox").uncheck();
  await button(page, "Launch").click();
  await shows(runStatus(page), "Succeeded");
  await shows(card(page, "Log"), "south 7 false");
  expect(sandbox.trace()).toEqual(["south 7 false"]);
});

test("an edit that someone else has overtaken is kept, and saved only on purpose", async () => {
  const { server } = await serveNothing();
  const save = (text: string) => server.api("PUT", "/api/blueprints/ship", { project: "tools", text });
  const stored = async () => (await server.api("GET", "/api/blueprints/ship?project=tools")).text;
  await save(blueprint("pack"));
  const page = await openDashboard(server);
  await page.goto("/blueprints/edit?project=tools&name=ship");
  await page.getByRole("textbox", { name: "Blueprint" }).press("ControlOrMeta+End");
  await page.keyboard.insertText("# mine");
  await save(`${blueprint("pack")}# theirs`);

  await button(page, "Save").click();
  await shows(page.getByRole("alert"), "saved version 2 while you were editing");
  expect(await stored()).toMatch(/# theirs$/);
  await button(page, "Let mine replace it").click();
  await button(page, "Save").click();
  await shows(page.getByRole("main"), "Version 3, in tools");
  expect(await stored()).toMatch(/# mine$/);
});

test("a release takes its file through its approver to each environment", async () => {
  const { sandbox, server } = await serveNothing();
  const text =
    'jobs:\n  install:\n    steps:\n      - name: Copy\n        run: cat "$ORBN_RELEASE_FILE" >> "$OUT/trace"\n';
  await server.api("PUT", "/api/projects", { name: "tools", environments: ["staging", "production"] });
  await server.api("PUT", "/api/blueprints/ship", { project: "tools", text });
  const page = await openDashboard(server);
  await page.goto("/blueprints/launch?project=tools&name=ship");

  const buffer = Buffer.from("the payload\n");
  await page.getByLabel("Title").fill("1.4.0");
  for (const environment of ["staging", "production"]) await page.getByLabel(environment).check();
  await page.getByLabel("File", { exact: true }).setInputFiles({ name: "app.txt", mimeType: "text/plain", buffer });
  await page.getByRole("group", { name: "Approvers" }).getByRole("checkbox").check();
  await button(page, "Create release").click();
  await shows(card(page, "What it deploys"), createHash("sha256").update(buffer).digest("hex"));

  await goTo(page, "Overview");
  await link(page, "Review 1.4.0").click();
  expect(sandbox.trace()).toEqual([]);
  await act(page, button(page, "Approve"));
  await shows(page.getByRole("status", { name: "Status of the release" }), "Succeeded");
  expect(sandbox.trace()).toEqual(["the payload", "the payload"]);
  await goTo(page, "Overview");
  await shows(card(page, "Live releases"), /production 1\.4\.0/);

  await link(page, /^1\.4\.0/)
    .first()
    .click();
  await page.getByLabel("Your comment").fill("All is well");
  await button(page, "Comment").click();
  await shows(card(page, "Comments"), "All is well");
  await act(page, button(page, "Deploy again"), { Title: "1.4.0 again" });
  await shows(page.getByRole("heading", { level: 1 }), "1.4.0 again");
  await act(page, button(page, "Cancel release"));
  await shows(page.getByRole("status", { name: "Status of the release" }), "Cancelled");
});

test("a release is rejected on its own page, or on its request's", async () => {
  const { server } = await serveNothing();
  await server.api("PUT", "/api/projects", { name: "tools", environments: ["staging"] });
  const text = "jobs:\n  install:\n    steps:\n      - run: echo\n";
  await server.api("PUT", "/api/blueprints/ship", { project: "tools", text });
  const approvers = [(await server.api("GET", "/api/me")).actor.name];
  const order = { project: "tools", blueprint: "ship", title: "2.0", environments: ["staging"], approvers };
  const create = () => server.api("POST", "/api/releases", order);
  const page = await openDashboard(server);

  await page.goto(`/releases/${(await create()).release.id}`);
  await shows(page.getByRole("main"), "The request for approval expires");
  await act(page, button(page, "Reject"));
  await shows(page.getByRole("main"), "The release was rejected by");

  await page.goto(`/approvals/${(await create()).approval.id}`);
  await shows(card(page, "What the release deploys"), "Environments: staging");
  await shows(card(page, "Approvers"), "has not approved");
  await button(page, "Reject").click();
  await link(page, "Follow the release").click();
  await shows(page.getByRole("status", { name: "Status of the release" }), "Failed");
});
