import { expect, it, onTestFinished } from "vitest";
import { eventually, pipelineFile, Sandbox, script } from "../../support/sandbox.js";
import { buttonsOf, labelsOf, startSlackStandIn, textOf } from "../../support/slack-stand-in.js";

it("takes a push through Slack to its end on `slipway serve`, and follows a decision made in a terminal", async () => {
  const slack = await startSlackStandIn();
  onTestFinished(slack.close);
  const sandbox = new Sandbox();
  Object.assign(sandbox.env, {
    SLIPWAY_SLACK_TOKEN: slack.botToken,
    SLIPWAY_SLACK_SIGNING_SECRET: slack.signingSecret,
    SLIPWAY_SLACK_API_URL: slack.apiUrl,
  });
  const sha = sandbox.commit({
    ".slipway/api/pipeline.yaml": pipelineFile({
      notifications: { slack: { channel: "#deploys", events: ["approval_required"] } },
      steps: [{ name: "Sign off", type: "SLIPWAY:APPROVAL:MANUAL" }, script("Deploy", 'echo deployed >> "$OUT/trace"')],
    }),
  });
  const server = await sandbox.serve();
  const { stdout } = await sandbox.slipway("slack", "manifest", "--server", `${server.url}/?token=${server.token}`);
  expect(stdout).not.toContain(server.token);
  const requestUrl = JSON.parse(stdout).settings.interactivity.request_url;
  expect(
    (await server.slipway("user", "set", "kim@example.com", "--role", "approver", "--slack", "U024BE7LH")).code,
  ).toBe(0);

  await server.push(sha);
  const first = await eventually("the request", () => slack.messages[0]);
  for (const method of ["GET", "HEAD"]) await (await fetch(buttonsOf(first)[2].url, { method })).arrayBuffer();
  expect((await server.api("GET", "/api/approvals")).approvals).toHaveLength(1);

  const response = await fetch(requestUrl, { method: "POST", ...slack.press(first, "Approve", "U024BE7LH") });
  expect(response.status).toBe(200);
  await server.runWhere("the deployment", ({ status }) => status === "succeeded");
  expect(sandbox.trace()).toEqual(["deployed"]);
  await eventually("the update", () => first.updates);
  expect(textOf(first)).toContain("Approved by kim@example.com");

  await server.push(sandbox.commit());
  const second = await eventually("the next request", () => slack.messages[1]);
  const { id } = await server.runWhere("the wait", ({ status }) => status === "waiting");
  expect((await sandbox.slipway("reject", id)).code).toBe(0);
  await eventually("the update", () => second.updates);
  expect(labelsOf(second)).toEqual(["Open the approval page"]);
  for (const secret of [slack.botToken, slack.signingSecret])
    expect(sandbox.stored() + server.started.output()).not.toContain(secret);
});
