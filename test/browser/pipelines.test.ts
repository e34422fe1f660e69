import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { pipelineFile, REPOSITORY, Sandbox, script, stage } from "../support/sandbox.js";
import {
  act,
  button,
  card,
  goTo,
  link,
  markedLine,
  openDashboard,
  PHONE,
  runStatus,
  shows,
} from "./support/browser.js";
import { SIGN_OFF, untilTouched } from "./support/busy-shop.js";

const RECORD = 'echo "${{ stage.name }} ${{ trigger.revision }}" >> "$OUT/trace"';

async function servePipeline(body: Record<string, unknown>) {
  const sandbox = new Sandbox();
  const sha = sandbox.commit({ ".slipway/api/pipeline.yaml": pipelineFile(body) }, "Open the shop");
  return { sandbox, sha, server: await sandbox.serve() };
}

test("a push shows on the overview, is approved on a phone, and goes live", async () => {
  const { sandbox, server, sha } = await servePipeline({
    stages: [stage("staging", { skip: ["Sign-off"] }), stage("production")],
    steps: [SIGN_OFF, script("Install", RECORD)],
  });
  const page = await openDashboard(server, { viewport: PHONE });
  expect(page.url()).toBe(`${server.url}/`);
  await shows(card(page, "Pipelines"), "No pipelines yet");

  await server.push(sha);
  const stages = page.getByRole("list", { name: "Stages of api" }).getByRole("listitem");
  await shows(stages.first(), new RegExp(`staging .*${sha.slice(0, 7)} Open the shop #1 went live`));
  await shows(stages.last(), /Nothing is live yet #1 awaits approval/);
  await link(card(page, "Waiting for approval"), /^Review api #1/).click();
  await shows(page.getByRole("main"), "Revision 1 has passed staging. Put it in production?");
  expect(sandbox.trace()).toEqual(["staging 1"]);

  await page.getByLabel("Comment").fill("Checked on staging");
  await button(page, "Approve").click();
  await shows(page.getByRole("alert"), /Approved by .*: Checked on staging/);
  await link(page, "Follow the run").click();
  await shows(runStatus(page), "Succeeded");
  expect(sandbox.trace()).toEqual(["staging 1", "production 1"]);

  // The next request lists what has been committed since, and a rejection leaves the stage as it was.
  sandbox.commit({}, "Round prices half up");
  await server.push(sandbox.commit({}, "Cache the price list"));
  await goTo(page, "Overview");
  await link(page, /^Review api #2/).click();
  await shows(
    card(page, "Commits since the live one"),
    /#1 \w+ Open the shop .*Cache the price list .*Round prices half up/,
  );
  await button(page, "Reject").click();
  await link(page, "Follow the run").click();
  await shows(runStatus(page), "Failed");
  await goTo(page, "Overview");
  await shows(stages.last(), /#1 went live .* #2 failed, and changed nothing/);
  expect(sandbox.trace()).toEqual(["staging 1", "production 1", "staging 2"]);
});

test("a failure opens at its log line, and a rerun does only what failed", async () => {
  const migrate = `seq -f 'Applied %g' 400\n[ -e "$OUT/fixed" ] || { echo 'column sku exists'; exit 3; }`;
  const { sandbox, server, sha } = await servePipeline({
    steps: [script("Prepare", 'echo prepare >> "$OUT/trace"'), script("Migrate", migrate), script("Install", RECORD)],
  });
  await server.push(sha);
  const page = await openDashboard(server);
  await link(page, /is partly deployed: it failed/).click();

  await shows(markedLine(page), "Error: The script exited with code 3");
  const cause = card(page, "Log").locator(".log-line", { hasText: "column sku exists" });
  const [frame, line] = [(await card(page, "Log").boundingBox())!, (await cause.boundingBox())!];
  expect(line.y).toBeGreaterThan(frame.y);
  expect(line.y + line.height).toBeLessThan(frame.y + frame.height);

  await cause.getByRole("link").click();
  await page.reload();
  await shows(markedLine(page), "column sku exists");
  await link(page, "Timeline").click();
  await expect.poll(() => page.getByRole("img", { name: "On the critical path" }).count()).toBe(2);

  sandbox.touch("fixed");
  await act(page, button(page, "Rerun failed"), { Reason: "Dropped the column" });
  await shows(runStatus(page), "Succeeded");
  await shows(page.getByRole("main"), /Rerun by .*: Dropped the column.*Prepare Reused/);
  expect(sandbox.trace()).toEqual(["prepare", "staging 1"]);
});

test("an operator cancels, retries, rolls back and unblocks", async () => {
  const hold = `[ \${{ trigger.revision }} = 1 ] || { echo Holding; ${untilTouched("go")}; }`;
  const { sandbox, server, sha } = await servePipeline({ steps: [script("Install", `${hold}\n${RECORD}`)] });
  await server.push(sha);
  await server.runWhere("the first revision", (run) => run.status === "succeeded");
  await server.push(sandbox.commit({}, "Second"));
  const page = await openDashboard(server);
  await link(page, /#2 is under way/).click();
  await shows(card(page, "Log"), "Holding");

  await act(page, button(page, "Cancel run"));
  await shows(runStatus(page), "Cancelled");
  sandbox.touch("go");
  await act(page, button(page, "Retry stage"));
  await shows(runStatus(page), "Succeeded");
  const [download] = await Promise.all([page.waitForEvent("download"), button(page, "Download").click()]);
  expect(readFileSync(await download.path(), "utf8")).toContain("Holding\n");

  await act(page, button(page, "Roll back staging"));
  await shows(page.getByRole("heading", { level: 1 }), "api #1");
  await shows(runStatus(page), "Succeeded");
  expect(sandbox.trace()).toEqual(["staging 1", "staging 2", "staging 1"]);

  await server.push(sandbox.commit({}, "Third"));
  await link(page, `api in ${REPOSITORY}`).click();
  const stages = page.getByRole("list", { name: "Stages" });
  await shows(stages, /was rolled back to #1.*#3 is queued/);
  await act(page, button(page, "Unblock"));
  await shows(stages, "#3 went live");
});

test("a rollback dialog that the stage has outrun is refused, and then shows the new target", async () => {
  const { sandbox, server, sha } = await servePipeline({ steps: [script("Install", RECORD)] });
  const deploy = async (commit: string, revision: number) => {
    await server.push(commit);
    await server.runWhere(`revision ${revision}`, (run) => run.revision === revision && run.status === "succeeded");
  };
  await deploy(sha, 1);
  await deploy(sandbox.commit({}, "Second"), 2);
  const page = await openDashboard(server);
  await link(page, "api").click();
  await button(page, "Roll back").click();
  const dialog = page.getByRole("dialog");
  await shows(dialog, "staging goes back to #1");

  await deploy(sandbox.commit({}, "Third"), 3);
  await button(dialog, "Roll back").click();
  await shows(dialog, /goes back to #2.*has changed since you looked/);
  await button(dialog, "Roll back").click();
  await shows(runStatus(page), "Succeeded");
  expect(sandbox.trace().slice(3)).toEqual(["staging 2"]);
});

test("an operator stops promotions, lets one run through, skips to a newer one, and rolls forward", async () => {
  const { sandbox, server, sha } = await servePipeline({
    stages: [stage("staging"), stage("production", { skip: ["Sign-off"] })],
    steps: [SIGN_OFF, script("Install", RECORD)],
  });
  await server.push(sha);
  await server.runWhere("the request", ({ approvals }) => approvals.length > 0);
  const page = await openDashboard(server);
  await link(page, "api").click();
  const stages = page.getByRole("list", { name: "Stages", exact: true }).getByRole("listitem");
  await act(page, button(stages.last(), "Stop promotions"), { Reason: "The sale is on" });
  await shows(stages.last(), /stopped by .*: The sale is on/);

  sandbox.commit({}, "Second");
  await act(page, button(page, "Deploy a commit"));
  await shows(page.getByRole("heading", { level: 1 }), "api #2");
  await goTo(page, "Overview");
  await link(page, /^Review api #1/).click();
  await act(page, button(page, "Skip to #2"));
  await goTo(page, "Overview");
  await link(page, /^Review api #2/).click();
  await button(page, "Approve").click();
  await link(page, "Follow the run").click();
  await shows(page.getByRole("main"), "The sale is on");
  await act(page, button(page, "Let it through"), { Reason: "An urgent fix" });
  await shows(runStatus(page), "Succeeded");

  await server.push(sandbox.commit({}, "Third"));
  await link(page, `api in ${REPOSITORY}`).click();
  await shows(stages.first(), /#3 awaits approval/);
  await act(page, button(stages.last(), "Roll forward"), { Reason: "Another" });
  await shows(runStatus(page), "Succeeded");
  expect(sandbox.trace()).toEqual(["staging 2", "production 2", "production 3"]);
});

test("a wave's stages stand side by side, and one command rolls all of them back", async () => {
  const stages = [stage("staging"), stage("eu", { wave: "world" }), stage("asia", { wave: "world" }), stage("home")];
  const { sandbox, server, sha } = await servePipeline({ stages, steps: [script("Install", RECORD)] });
  for (const pushed of [sha, sandbox.commit({}, "Raise prices")]) {
    await server.push(pushed);
    await server.runWhere("the push", (run) => run.sha === pushed && run.status === "succeeded");
  }
  const preview = await sandbox.slipway("rollback", "api", "world", "--dry-run");
  expect(preview.stdout).toMatch(/^eu would go back to #1[\s\S]*^asia would go back to #1/m);
  expect((await sandbox.slipway("rollback", "api", "world")).code).toBe(0);
  expect(sandbox.trace().slice(8).sort()).toEqual(["asia 1", "eu 1"]);

  const page = await openDashboard(server);
  const wave = page.getByRole("list", { name: "Wave world" }).locator("> li");
  await shows(wave, /eu was rolled back to #1.*asia was rolled back to #1/);
  const [eu, asia] = [await wave.first().boundingBox(), await wave.last().boundingBox()];
  expect([asia!.y, asia!.x > eu!.x]).toEqual([eu!.y, true]);
  await page.locator(".stage-live").first().click();
  await shows(page.locator(".lane h3").nth(1), /eu.*wave world/);
});
