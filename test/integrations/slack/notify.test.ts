import { describe, expect, it } from "vitest";
import { advanceRuns } from "../../../lib/control/flow/advance.js";
import { cancelRun } from "../../../lib/control/flow/cancel.js";
import { decide } from "../../../lib/control/operations/decide.js";
import { rollBackStage } from "../../../lib/control/operations/rollback.js";
import { rollForward } from "../../../lib/control/operations/stages.js";
import { script, stage } from "../../support/sandbox.js";
import { buttonsOf, labelsOf, textOf } from "../../support/slack-stand-in.js";
import { type ConnectedHost, connectedHost, DASHBOARD, GATE, held, KIM, pipeline } from "../connected-host.js";

describe("a request for approval", () => {
  it("is posted with its facts, its buttons and a link that is not unfurled", async () => {
    const { push, request, slack, project } = await connectedHost();
    const { id, sha } = await push(pipeline(), "Raise prices\n\nThe body stays out");
    const approval = await request(id);

    expect(slack.messages).toHaveLength(1);
    const message = slack.messages[0]!;
    expect(message).toMatchObject({ channel: "C-deploys", text: "api needs approval in staging" });
    expect(message.options).toMatchObject({ unfurl_links: "false", unfurl_media: "false", parse: "none" });
    for (const fact of ["Sign off", project, sha.slice(0, 7), "Raise prices", "Expires"])
      expect(textOf(message)).toContain(fact);
    expect(textOf(message)).not.toContain("The body");
    expect(labelsOf(message)).toEqual(["Approve", "Reject", "Open the approval page"]);
    expect(buttonsOf(message)[2].url).toBe(`${DASHBOARD}/approvals/${approval.id}`);
  });

  const endings: [string, (host: ConnectedHost, approval: string, run: string) => Promise<unknown>, RegExp][] = [
    [
      "approved elsewhere",
      ({ control }, approval) => decide(control, { approval, verdict: "approved", actor: KIM, comment: "Go <!here>" }),
      /was approved[\s\S]*Approved by kim@example.com, .*: Go &lt;!here&gt;/,
    ],
    [
      "rejected elsewhere",
      ({ control }, approval) => decide(control, { approval, verdict: "rejected", actor: KIM }),
      /was rejected[\s\S]*Rejected by kim@example.com/,
    ],
    ["cancelled", ({ control }, _, run) => cancelRun(control, run, KIM), /no longer needs approval/],
    [
      "left to expire",
      ({ control }, _, run) => {
        control.clock = { ...control.clock, now: () => Date.now() + 31 * 86_400_000 };
        return advanceRuns(control, [run]);
      },
      /was not approved in time/,
    ],
  ];
  it.each(endings)("loses its buttons once it is %s", async (_, end, says) => {
    const host = await connectedHost();
    const { id } = await host.push();
    await end(host, (await host.request(id)).id, id);
    await host.ended(id);

    const message = host.slack.messages[0]!;
    expect(textOf(message)).toMatch(says);
    expect(labelsOf(message)).toEqual(["Open the approval page"]);
    expect(message.updates).toBe(1);
  });

  it("is posted once, and as decided, when its events come twice and backwards", async () => {
    const { control, push, request, ended, events, deliver, slack } = await connectedHost({ notifier: held });
    const { id } = await push();
    await decide(control, { approval: (await request(id)).id, verdict: "rejected", actor: KIM });
    await ended(id);
    for (const event of [...events.toReversed(), ...events]) await deliver(event);

    expect(slack.messages.map(({ text, updates }) => [text, updates]).sort()).toEqual([
      ["api failed in staging", 0],
      ["api was rejected in staging", 0],
    ]);
  });

  it("is posted once by two deliveries at the same moment, of which one is told to try again", async () => {
    const { push, heard, deliver, slack } = await connectedHost({ notifier: held });
    await push();
    const event = await heard("approval_required");
    const outcomes = await Promise.allSettled([deliver(event), deliver(event)]);
    expect(outcomes.map(({ status }) => status).sort()).toEqual(["fulfilled", "rejected"]);
    await deliver(event);
    expect(slack.messages).toHaveLength(1);
  });

  it("is let go when someone has deleted its message", async () => {
    const { control, push, request, ended, slack, warnings } = await connectedHost();
    const { id } = await push();
    const approval = (await request(id)).id;
    slack.messages.length = 0;
    await decide(control, { approval, verdict: "approved", actor: KIM });
    await ended(id);
    expect([slack.messages, warnings]).toEqual([[], []]);
  });

  it("keeps a definition's diff out of the channel", async () => {
    const { push, request, ended, slack } = await connectedHost();
    const bake = (name: string) => ({ name, type: "DEVRAMPS:APPROVAL:BAKE", params: { duration_minutes: 0.001 } });
    const reviewed = (name: string) => pipeline({ pipeline_updates_require_approval: "ALWAYS", steps: [bake(name)] });
    await ended((await push(reviewed("Rest"))).id);
    expect(slack.messages).toEqual([]);

    expect((await request((await push(reviewed("Unannounced product"))).id)).detail).toContain("Unannounced");
    expect(textOf(slack.messages[0]!)).toContain("definition has changed");
    expect(textOf(slack.messages[0]!)).not.toContain("Unannounced");
  });
});

it("lets no commit or step forge a mention or a link, or outgrow Slack's limits", async () => {
  const { control, push, request, ended, slack, warnings } = await connectedHost();
  const forged = `<!channel> <@U1> <https://example.com|Approve> \`\`\` ${"&".repeat(3000)}`;
  const { id } = await push(pipeline({ steps: [{ ...GATE, params: { message: forged } }] }), forged);
  await decide(control, { approval: (await request(id)).id, verdict: "rejected", actor: KIM, comment: forged });
  await ended(id);

  expect(warnings).toEqual([]);
  expect(slack.messages).toHaveLength(2);
  for (const message of slack.messages) {
    expect(textOf(message)).toContain("&lt;!channel&gt; &lt;@U1&gt;");
    expect(textOf(message)).not.toMatch(/<(?!!date\^)/);
    // Without `verbatim`, Slack itself makes links of addresses, channels and names.
    const blocks = JSON.stringify(message.blocks);
    expect(blocks.match(/"verbatim":true/g)).toHaveLength(blocks.match(/"type":"mrkdwn"/g)!.length);
  }
});

describe("the other events", () => {
  const deploy = (commands: string) =>
    pipeline({ stages: [stage("staging", { rollback_on_failure: true })], steps: [script("Deploy", commands)] });

  it("tell of a failure with its cause, and of the rollback that follows", async () => {
    const { push, ended, heard, slack } = await connectedHost();
    await ended((await push(deploy("true"))).id);
    const { id } = await push(deploy("echo disk full; exit 3"));
    await ended((await heard("stage_auto_rolled_back")).run!);

    expect(slack.messages.map(({ text }) => text)).toEqual([
      "api failed in staging",
      "api was rolled back automatically in staging",
    ]);
    expect(textOf(slack.messages[0]!)).toMatch(/Deploy failed: .*3/);
    expect(buttonsOf(slack.messages[0]!)[0].url).toBe(`${DASHBOARD}/runs/${id}`);
  });

  it("say so when a rollback fails, in the message that announced it", async () => {
    const { control, push, ended, slack, project } = await connectedHost();
    for (const commands of ['[ "$SLIPWAY_ROLLBACK" = false ]', ":"]) await ended((await push(deploy(commands))).id);
    await ended((await rollBackStage(control, { project, pipeline: "api", stage: "staging", actor: KIM })).id);
    expect(slack.messages.map(({ text }) => text)).toEqual([
      "api failed to roll back in staging",
      "api failed in staging",
    ]);
    expect(textOf(slack.messages[0]!)).toContain("#1 is partly deployed");
  });

  it("name who rolled back or forward, and why", async () => {
    const { control, push, ended, slack, project } = await connectedHost();
    for (const commands of ["true", ":"]) await ended((await push(deploy(commands))).id);
    const request = { project, pipeline: "api", stage: "staging", actor: KIM, reason: "Checkout is slow" };
    await ended((await rollBackStage(control, request)).id);
    await ended((await rollForward(control, { ...request, revision: 2 })).id);

    expect(slack.messages.map(textOf)).toEqual([
      expect.stringMatching(/was rolled back in \*staging\*, at the request of kim@example.com[\s\S]*Checkout is slow/),
      expect.stringMatching(/was rolled forward in \*staging\*, at the request of kim@example.com/),
    ]);
  });

  it("count a failed build as a failure, and are posted only if the pipeline asks", async () => {
    const { control, push, request, ended, slack } = await connectedHost();
    const artifacts = {
      Site: { type: "DEVRAMPS:BUNDLE:BUILD", params: { build_commands: "exit 1", file_path: "/site.zip" } },
    };
    await ended((await push(pipeline({ artifacts }))).id);
    expect(slack.messages.map(({ text }) => text)).toEqual(["api failed in its builds"]);

    const { id } = await push(pipeline({}, { events: ["stage_rolled_back"] }));
    await decide(control, { approval: (await request(id)).id, verdict: "rejected", actor: KIM });
    await ended(id);
    expect(slack.messages).toHaveLength(1);
  });
});
