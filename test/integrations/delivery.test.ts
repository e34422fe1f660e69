import { describe, expect, it, onTestFinished, vi } from "vitest";
import { systemClock } from "../../lib/base/clock.js";
import { MINUTE } from "../../lib/base/time.js";
import { decide } from "../../lib/control/operations/decide.js";
import { getRun, storedPlan } from "../../lib/control/runs/runs.js";
import { BlobKeys } from "../../lib/control/store/keys.js";
import { deliverEvent } from "../../lib/integrations/deliver.js";
import {
  type InProcessNotifier,
  inProcessNotifier,
  integrationsFromEnvironment,
} from "../../lib/integrations/in-process.js";
import { connectSlack } from "../../lib/integrations/slack/connect.js";
import { integrationFindings } from "../../lib/integrations/status.js";
import { memoryStore } from "../support/credential-store.js";
import { eventually } from "../support/sandbox.js";
import { connectedHost, EVENTS, held, KIM, pipeline } from "./connected-host.js";

const times = (count: number, status: number) => Array.from({ length: count }, () => ({ status }));

async function announced(files = pipeline()) {
  const host = await connectedHost({ gitHubAs: "appCredentials", notifier: held });
  await host.push(files);
  const event = await host.heard("approval_required");
  return { ...host, send: () => host.deliver(event) };
}

describe("a delivery", () => {
  it("reaches GitHub while Slack is down, and Slack on the next try", async () => {
    const { send, slack, github } = await announced();
    slack.failures.push({ status: 503 });
    await expect(send()).rejects.toThrow(/Slack is not answering/);
    expect([github.checkRuns.length, slack.messages.length]).toEqual([1, 0]);
    await send();
    expect([github.checkRuns.length, slack.messages.length]).toEqual([1, 1]);
  });

  it("reaches Slack while GitHub limits its rate, and GitHub once the limit has ended", async () => {
    const { send, slack, github, warnings } = await announced();
    github.failures.push({ status: 429 });
    await expect(send()).rejects.toThrow(/GitHub answered 429/);
    expect([github.checkRuns.length, slack.messages.length]).toEqual([0, 1]);
    const later = vi.spyOn(systemClock, "now").mockImplementation(() => Date.now() + MINUTE);
    await send().finally(() => later.mockRestore());
    expect([github.checkRuns.length, slack.messages.length, warnings]).toEqual([1, 1, []]);
  });

  it("sits out a short Retry-After, and hands a long one back", async () => {
    const { send, slack } = await announced();
    slack.failures.push({ status: 429, retryAfter: 600 }, { status: 429, retryAfter: 1 });
    await expect(send()).rejects.toThrow(/rate.limit/i);
    await send();
    expect([slack.failures.length, slack.messages.length]).toEqual([0, 1]);
  });

  it("is not repeated after a refusal, which the doctor shows for a day", async () => {
    const { control, send, github, warnings } = await announced(pipeline({}, { channel: "#missing" }));
    github.failures.push({ status: 403, message: "This installation has been suspended" });
    await send();
    expect(warnings).toHaveLength(2);
    expect(await integrationFindings(control)).toMatchObject([
      { service: "github", status: "broken", message: expect.stringMatching(/of api.*suspended/) },
      { service: "slack", status: "broken", message: expect.stringMatching(/channel_not_found.*invite the app/) },
    ]);
    control.clock = { ...control.clock, now: () => Date.now() + 25 * 3_600_000 };
    expect(await integrationFindings(control)).toMatchObject([{ status: "ok" }, { status: "ok" }]);
  });
});

describe("on `slipway serve`", () => {
  async function served(retryMs: number[]) {
    const warnings: string[] = [];
    let notifier!: InProcessNotifier;
    const host = await connectedHost({
      notifier(control) {
        notifier = inProcessNotifier(control, (message) => warnings.push(message), { retryMs, watchMs: 20 });
        return notifier;
      },
    });
    onTestFinished(() => notifier.drain());
    return { ...host, warnings, notifier };
  }

  it("a run ends while Slack hangs, and its message follows", async () => {
    const { control, push, request, ended, slack, notifier } = await served([]);
    let recover = () => {};
    slack.stall = new Promise((resolve) => (recover = resolve));
    const { id } = await push();
    await decide(control, { approval: (await request(id)).id, verdict: "approved", actor: KIM });
    expect([(await ended(id)).status, slack.messages]).toEqual(["succeeded", []]);
    recover();
    await notifier.drain();
    expect(slack.messages.map(({ text }) => text)).toEqual(["api was approved in staging"]);
  });

  it("an outage is tried again", async () => {
    const { push, slack, warnings } = await served([1, 1]);
    slack.failures.push(...times(2, 500));
    await push();
    await eventually("the message", () => slack.messages[0]);
    expect(warnings).toEqual([]);
  });

  it("one that lasts is given up with a warning, and the run still waits for its approver", async () => {
    const { control, push, slack, warnings } = await served([1]);
    slack.failures.push(...times(2, 500));
    const { id } = await push();
    expect(await eventually("the warning", () => warnings[0])).toMatch(/Could not report approval_required.*500/);
    expect((await getRun(control, id)).status).toBe("waiting");
  });

  it("half of Slack's credentials is an error", () => {
    expect(integrationsFromEnvironment({})).toEqual({});
    expect(() => integrationsFromEnvironment({ SLIPWAY_SLACK_TOKEN: "xoxb-1" })).toThrow(/needs both/);
  });
});

it("connects Slack only with a token that it accepts, and says how each connection stands", async () => {
  const { control, slack } = await connectedHost();
  const store = memoryStore('{"botToken":"xoxb-garbled');
  control.integrations!.slack!.store = store;
  expect(await integrationFindings(control)).toMatchObject([
    { status: "off", fix: expect.stringContaining("slipway github setup") },
    { status: "broken", message: "The stored Slack credentials cannot be read. Connect Slack again." },
  ]);

  const { botToken, signingSecret } = slack;
  await expect(connectSlack(control, { botToken: "xoxb-wrong", signingSecret }, KIM)).rejects.toThrow(
    /bot token is wrong/,
  );
  expect(await store.read()).toContain("garbled");
  expect(await connectSlack(control, { botToken, signingSecret }, KIM)).toEqual({ workspace: "Acme" });
  expect((await integrationFindings(control))[1]).toMatchObject({ status: "ok" });
});

it("reads the `slack` of a plan that version 0.1.0 stored as the plan that its file gives today", async () => {
  const { control, push, heard, slack } = await connectedHost({ notifier: held });
  const { id } = await push();
  const event = await heard("approval_required");
  const today = await storedPlan(control, id);
  const released = { ...today, notifications: undefined, slack: { channel: "#deploys", events: EVENTS } };
  await control.blobs.put(BlobKeys.plan(id), Buffer.from(JSON.stringify(released)));
  expect(await storedPlan(control, id)).toEqual(today);
  // Other blobs have another cache of plans.
  await deliverEvent({ ...control, blobs: Object.create(control.blobs) }, event);
  expect(slack.messages).toHaveLength(1);
});
