import { describe, expect, it, vi } from "vitest";
import { saveUser } from "../../../lib/control/access/users.js";
import { getApproval } from "../../../lib/control/approvals/requests.js";
import { protect } from "../../../lib/control/operations/protection.js";
import { slackApp } from "../../../lib/integrations/slack/interactions.js";
import { memoryStore } from "../../support/credential-store.js";
import { eventually } from "../../support/sandbox.js";
import { buttonsOf, textOf } from "../../support/slack-stand-in.js";
import { connectedHost, KIM } from "../connected-host.js";

const ADMIN = { kind: "user", name: "admin@example.com" } as const;
const PATIENT = { decideMs: 50_000, replyMs: 50_000 };

async function waitingRun(budget = PATIENT) {
  const host = await connectedHost();
  const { control, slack } = host;
  await saveUser(control, { name: KIM.name, roles: ["approver"], slackUserId: "UKIM" }, ADMIN);
  await saveUser(control, { name: "ops@example.com", roles: ["operator"], slackUserId: "UOPS" }, ADMIN);
  const { id } = await host.push();
  const approval = (await host.request(id)).id;
  // As a member's screen still shows it after it has been updated.
  const message = structuredClone(slack.messages[0]!);
  const send = (request: object, method = "POST") =>
    slackApp(control, budget).request("/webhooks/slack", { method, ...request });
  return {
    ...host,
    id,
    message,
    send,
    press: async (label: string, user = "UKIM", options = {}) => send(slack.press(message, label, user, options)),
    standing: async () => (await getApproval(control, approval)).status,
  };
}

it("a protected stage's message shows the commits and who has approved, and takes one press from each", async () => {
  const { control, slack, press, send, ended, id, push, request } = await waitingRun();
  await press("Approve");
  await ended(id);
  await protect(control, { stage: "*", approvers: [], minApprovals: 2, notAuthor: false }, ADMIN);
  await request((await push({ note: "new" }, "Round the prices")).id);
  const pressAgain = () => send(slack.press(slack.messages[1]!, "Approve", "UKIM"));
  await pressAgain();
  await eventually("the update", () => textOf(slack.messages[1]!).includes("kim@example.com has approved"));
  expect(textOf(slack.messages[1]!)).toMatch(/Commits since.*Round the prices.*Needs 1 more approval/s);
  await pressAgain();
  expect(slack.replies).toMatchObject([{ text: expect.stringContaining("already approved") }]);
});

describe("a press", () => {
  it.each([
    ["Approve", "succeeded", "approval_approved"],
    ["Reject", "failed", "approval_rejected"],
  ] as const)("of %s decides as the linked user", async (label, status, event) => {
    const { press, ended, heard, id, slack } = await waitingRun();
    expect((await press(label)).status).toBe(200);
    expect((await ended(id)).status).toBe(status);
    expect((await heard(event)).actor).toEqual(KIM);
    expect(textOf(slack.messages[0]!)).toContain("by kim@example.com");
    expect(slack.replies).toEqual([]);
  });

  it("by someone who is no approver decides nothing, and only they are told", async () => {
    const { press, standing, slack } = await waitingRun();
    for (const user of ["UNKNOWN", "UOPS"]) {
      expect((await press("Approve", user)).status).toBe(200);
      expect(slack.replies.pop()).toMatchObject({
        response_type: "ephemeral",
        replace_original: false,
        text: expect.stringMatching(`not an approver.*${user}`),
      });
    }
    expect(await standing()).toBe("pending");
  });

  it("counts once when two arrive together", async () => {
    const { press, standing, ended, id, slack } = await waitingRun();
    await Promise.all([press("Approve"), press("Reject")]);
    await ended(id);
    expect(slack.replies.map(({ text }) => text)).toEqual([
      expect.stringContaining(`already ${await standing()} by kim`),
    ]);
  });

  it("is refused when the message showed something else, or names no request", async () => {
    const { press, standing, message, slack } = await waitingRun();
    const [button] = buttonsOf(message);
    const value = JSON.parse(button.value);
    for (const change of [{ digest: "other" }, { approval: "<!here>" }]) {
      button.value = JSON.stringify({ ...value, ...change });
      await press("Approve");
    }
    expect(slack.replies.map(({ text }) => text)).toEqual([
      expect.stringContaining("not the one that you saw"),
      'There is no approval request "&lt;!here&gt;"',
    ]);
    expect(await standing()).toBe("pending");
  });

  it("of the link is answered and changes nothing, as do GET and HEAD", async () => {
    const { press, send, standing, slack, message } = await waitingRun();
    expect((await press("Open the approval page")).status).toBe(200);
    const { headers } = slack.press(message, "Approve", "UKIM");
    for (const method of ["GET", "HEAD"]) expect((await send({ headers }, method)).status).toBe(404);
    expect([await standing(), slack.replies]).toEqual(["pending", []]);
  });

  it("is answered while the decision is still being recorded, and still counts", async () => {
    const { control, press, ended, id, slack } = await waitingRun({ ...PATIENT, decideMs: 10 });
    let release = () => {};
    const slow = new Promise<void>((resolve) => (release = resolve));
    const { records } = control;
    control.records = { ...records, get: async (...args) => slow.then(() => records.get(...args)) };

    expect((await press("Approve")).status).toBe(200);
    expect(slack.replies[0].text).toContain("longer than usual");
    release();
    expect((await ended(id)).status).toBe("succeeded");
  });

  it("that cannot be recorded says so, without the fault's own words", async () => {
    const { control, press, slack } = await waitingRun();
    const logged = vi.spyOn(console, "error").mockImplementationOnce(() => {});
    control.records = { ...control.records, get: () => Promise.reject(new Error("table slipway-1 is throttled")) };
    await press("Approve");
    expect(slack.replies[0].text).toBe("Slipway could not record your decision. Try again, or use the approval page.");
    expect(logged).toHaveBeenCalledWith(expect.stringContaining("throttled"));
  });
});

it("takes nothing that Slack has not just signed", async () => {
  const { control, press, send, standing, slack, message } = await waitingRun();
  const { body, headers } = slack.press(message, "Approve", "UOPS");
  const timestamp = `${Number(headers["x-slack-request-timestamp"]) + 1}`;
  const refusals: [Response, RegExp][] = [
    [await press("Approve", "UKIM", { secret: "another" }), /does not match/],
    [await press("Approve", "UKIM", { at: Date.now() - 6 * 60_000 }), /5 minutes/],
    [await press("Approve", "UKIM", { at: Date.now() + 7 * 60_000 }), /5 minutes/],
    [await send({ headers, body: body.replace("UOPS", "UKIM") }), /does not match/],
    [await send({ body, headers: { ...headers, "x-slack-request-timestamp": timestamp } }), /does not match/],
    [await send({ body, headers: { ...headers, "x-slack-signature": "v0=abc" } }), /no Slack signature/],
    [await send({ body }), /no Slack signature/],
  ];
  control.integrations!.slack!.store = memoryStore("{}");
  refusals.push([await press("Approve"), /not connected/]);

  for (const [response, why] of refusals)
    expect([response.status, await response.text()]).toEqual([401, expect.stringMatching(why)]);
  expect((await send({ headers, body: "a".repeat(600_000) })).status).toBe(413);
  expect([await standing(), slack.replies]).toEqual(["pending", []]);
});
