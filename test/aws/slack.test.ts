import { CloudWatch } from "@aws-sdk/client-cloudwatch";
import { afterAll, beforeAll, expect, it } from "vitest";
import { routes } from "../../lib/api/routes/index.js";
import { pipelineFile, script } from "../support/sandbox.js";
import { labelsOf, type SlackMessage, textOf } from "../support/slack-stand-in.js";
import { eventually } from "./support/eventually.js";
import { type Installation, startInstallation } from "./support/installation.js";
import { PRODUCTION, STAGING } from "./support/target-accounts.js";

const APPROVER = { name: "kim@example.com", slackUserId: "U024BE7LH" };
const AlarmName = "shop-errors";

const revision = (page: string, bakeMinutes: number) => ({
  "page.txt": page,
  ".devramps/shop/pipeline.yaml": pipelineFile({
    notifications: { slack: { channel: "#deploys", events: ["approval_required", "stage_auto_rolled_back"] } },
    stages: [
      { name: "staging", account_id: STAGING, region: "us-east-1", skip: ["Sign off", "Deploy", "Bake"] },
      { name: "production", account_id: PRODUCTION, region: "us-east-1", auto_rollback_alarm_name: AlarmName },
    ],
    steps: [
      { name: "Sign off", type: "SLIPWAY:APPROVAL:MANUAL" },
      script("Deploy", 'echo "page=$(cat page.txt)" >> "$SLIPWAY_OUTPUT"', { id: "deploy" }),
      { name: "Bake", type: "DEVRAMPS:APPROVAL:BAKE", params: { duration_minutes: bakeMinutes } },
    ],
  }),
});

let slipway: Installation;
let shop: ReturnType<Installation["github"]["addRepository"]>;
let cloudWatch: CloudWatch;
let goodSha: string;

const setAlarm = (StateValue: "OK" | "ALARM") =>
  cloudWatch.setAlarmState({ AlarmName, StateValue, StateReason: "test" });
const message = (index: number) =>
  eventually(`message ${index}`, () => slipway.slack.messages[index], slipway.functionLog);

async function press(pressed: SlackMessage, user: string, options = {}): Promise<number> {
  const request = slipway.slack.press(pressed, "Approve", user, options);
  const response = await fetch(`${slipway.url}/webhooks/slack`, { method: "POST", ...request });
  await response.arrayBuffer();
  return response.status;
}

beforeAll(async () => {
  slipway = await startInstallation();
  shop = slipway.github.addRepository("acme/shop");
  goodSha = shop.commit(revision("good", 0.02), "Add the page <!channel>");
  await slipway.bootstrap("acme/shop", shop.folder);
  await slipway.client.call(routes.saveUser, { ...APPROVER, roles: ["approver"] });
  cloudWatch = new CloudWatch(slipway.inAccount(PRODUCTION));
  await cloudWatch.putMetricAlarm({
    AlarmName,
    Namespace: "Shop",
    MetricName: "Errors",
    Statistic: "Sum",
    Period: 60,
    EvaluationPeriods: 1,
    Threshold: 1,
    ComparisonOperator: "GreaterThanThreshold",
  });
  await setAlarm("OK");
});
afterAll(() => slipway?.stop());

// The second test goes on from where the first ended.

it("takes a push through an approver's press in Slack to production", async () => {
  await slipway.push("acme/shop", goodSha);
  const request = await message(0);
  expect(textOf(request)).toMatch(/needs approval in \*production\*[\s\S]*Add the page &lt;!channel&gt;/);

  expect(await press(request, APPROVER.slackUserId, { secret: "another" })).toBe(401);
  expect(await press(request, "USTRANGER")).toBe(200);
  expect((await slipway.client.call(routes.listApprovals, {})).approvals).toHaveLength(1);

  expect(await press(request, APPROVER.slackUserId)).toBe(200);
  const run = await slipway.runOf(goodSha);
  expect(run.status).toBe("succeeded");
  expect(run.jobs.findLast(({ key }) => key === "deploy")).toMatchObject({
    stage: "production",
    outputs: { page: "good" },
  });
  expect(run.approvals.find(({ kind }) => kind === "manual")?.decision?.actor.name).toBe(APPROVER.name);
  await eventually("the message's update", () => request.updates);
  expect(textOf(request)).toContain(`Approved by ${APPROVER.name}`);
  expect(labelsOf(request)).toEqual(["Open the approval page"]);
});

it("rolls production back when its alarm fires during a bake, and says so in Slack", async () => {
  const sha = shop.commit(revision("bad", 60));
  await slipway.push("acme/shop", sha);
  await press(await message(1), APPROVER.slackUserId);
  await slipway.runOf(sha, ({ approvals }) => approvals.some(({ kind }) => kind === "bake"));

  await setAlarm("ALARM");
  await slipway.invoke("reconciler");
  expect(await slipway.runOf(sha)).toMatchObject({ status: "cancelled", error: `The alarm ${AlarmName} is firing` });

  const { id } = await eventually("the rollback", async () =>
    (await slipway.client.call(routes.listRuns, {})).runs.find(({ cause }) => cause.kind === "rollback"),
  );
  const rollback = await slipway.runOf(id);
  expect(rollback).toMatchObject({ status: "succeeded", sha: goodSha, revision: 1 });
  expect(rollback.jobs.findLast(({ key }) => key === "deploy")?.outputs).toEqual({ page: "good" });
  expect(textOf(await message(2))).toMatch(
    /roll(ing|ed) back automatically in \*production\*[\s\S]*shop-errors is firing/,
  );

  const { pipeline } = await slipway.client.call(routes.getPipeline, { pipeline: "shop" });
  expect(pipeline.stages[1]!.blockers.map(({ kind }) => kind).sort()).toEqual(["alarm", "rollback"]);
  expect(slipway.denied()).toEqual([]);
});
