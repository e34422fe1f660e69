import { expect, it } from "vitest";
import { stringify } from "yaml";
import { saveUser } from "../../../lib/control/access/users.js";
import { saveBlueprint } from "../../../lib/control/blueprints/blueprints.js";
import { createRelease } from "../../../lib/control/releases/create.js";
import { saveProject } from "../../../lib/control/settings/projects.js";
import { slackApp } from "../../../lib/integrations/slack/interactions.js";
import { readBlueprint } from "../../../lib/language/blueprint/index.js";
import { pendingApprovals } from "../../control/support/pending-approvals.js";
import { eventually } from "../../support/sandbox.js";
import { buttonsOf, textOf } from "../../support/slack-stand-in.js";
import { connectedHost, held, KIM } from "../connected-host.js";

const jobs = { ship: { steps: [{ run: "true" }] } };

it("a release has one message, which takes each approver's press and keeps its inputs back", async () => {
  const { control, slack, events, deliver } = await connectedHost({ notifier: held });
  for (const name of ["ann", "bob", "eve"])
    await saveUser(control, { name: `${name}@x.test`, roles: ["approver"], slackUserId: `U${name}` }, KIM);
  const notifications = { slack: { channel: "#deploys", events: ["approval_required"] } };
  const text = stringify({ notifications, inputs: { note: {} }, jobs });
  const environments = ["qa", "production"];
  await saveProject(control, { name: "tools", environments }, KIM);
  await saveBlueprint(control, { project: "tools", name: "ship", text }, KIM);
  const content = { project: "tools", blueprint: "ship", title: "<!channel>", file: null, inputs: { note: "private" } };
  const approvers = ["ann@x.test", "bob@x.test"];
  await createRelease(control, { ...content, environments, approvers, mode: "parallel", rollbackPolicy: null }, KIM);
  async function shown(): Promise<string> {
    for (const event of events.splice(0)) await deliver(event);
    return slack.messages.map(textOf).join("\n");
  }
  const press = (user: string) =>
    slackApp(control, { decideMs: 50_000, replyMs: 50_000 }).request("/webhooks/slack", {
      method: "POST",
      ...slack.press(slack.messages[0]!, "Approve", user),
    });

  const asked = await shown();
  expect(asked).toMatch(/needs approval: &lt;!channel&gt;.*qa and production/s);
  expect(asked).not.toMatch(/private|<!channel>/);
  await press("Ueve");
  expect(slack.replies).toMatchObject([{ text: expect.stringContaining("not an approver of") }]);
  await press("Uann");
  expect(await shown()).toMatch(/needs approval.*ann@x.test has approved.*bob@x.test has not approved/s);
  await press("Ubob");
  await eventually("both runs", () => events.filter(({ type }) => type === "run_ended").length === 2);
  expect(await shown()).toMatch(/was approved.*bob@x.test has approved/s);
  expect(slack.messages.map((message) => buttonsOf(message).length)).toEqual([1]);
});

it("a press cannot approve past a warning that its message does not show", async () => {
  const { control, slack, events, deliver } = await connectedHost({ notifier: held });
  await saveUser(control, { name: "ann@x.test", roles: ["approver"], slackUserId: "Uann" }, KIM);
  const notifications = { slack: { channel: "#deploys", events: ["approval_required"] } };
  await saveBlueprint(control, { project: "tools", name: "ship", text: stringify({ notifications, jobs }) }, KIM);
  const order = { project: "tools", blueprint: "ship", file: null, inputs: {}, environments: [], rollbackPolicy: null };
  const ship = (title: string, approvers: string[]) =>
    createRelease(control, { ...order, title, approvers, mode: "parallel" }, KIM);
  await ship("v1", ["ann@x.test"]);
  for (const event of events.splice(0)) await deliver(event);
  await ship("v2", []);
  await eventually("v2", () => events.some(({ type }) => type === "run_ended"));

  await slackApp(control, { decideMs: 50_000, replyMs: 50_000 }).request("/webhooks/slack", {
    method: "POST",
    ...slack.press(slack.messages[0]!, "Approve", "Uann"),
  });
  expect(slack.replies).toMatchObject([{ text: expect.stringMatching(/holds v2, which is newer.*approval page/) }]);
  expect(await pendingApprovals(control)).toMatchObject([{ title: "v1", approvals: [] }]);
});

it.each([[["email"]], ["yes"], [{ slack: { chanel: "#ops" } }], [{ slack: { channel: "${{ vars.X }}", events: [] } }]])(
  "a blueprint whose notifications are %j still opens, with a warning",
  (notifications) => {
    const { blueprint, diagnostics } = readBlueprint({ path: "b.yaml", content: stringify({ notifications, jobs }) });
    expect(blueprint).toBeDefined();
    expect(diagnostics[0]?.severity).toBe("warning");
  },
);
