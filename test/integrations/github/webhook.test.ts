import { describe, expect, it } from "vitest";
import type { Push } from "../../../lib/control/model/push.js";
import {
  allowList,
  branchList,
  MAX_WEBHOOK_BYTES,
  receiveWebhook,
  type WebhookOptions,
} from "../../../lib/integrations/github/webhook.js";
import { examplePushes, signedDelivery } from "../../support/github-stand-in.js";

const SECRET = "s3cret";
const push = examplePushes().find((example) => example.head_commit && example.ref.startsWith("refs/heads/"));
const signed = (change: object = {}, headers = {}) =>
  signedDelivery(SECRET, JSON.stringify({ ...push, ...change }), headers);

async function receive(
  delivery: { headers: Record<string, string>; body: string },
  options: Partial<WebhookOptions> = {},
) {
  const pushes: Push[] = [];
  const answer = await receiveWebhook(
    { headers: delivery.headers, body: Buffer.from(delivery.body) },
    { secret: SECRET, allows: () => true, enqueue: async (accepted) => void pushes.push(accepted), ...options },
  );
  return { ...answer, pushes };
}

describe("the GitHub webhook", () => {
  it("accepts a push in either encoding", async () => {
    const payload = JSON.stringify({ ...push, ref: "refs/heads/release/é+1&2" });
    const form = { "content-type": "application/x-www-form-urlencoded", "x-github-delivery": "d-1" };
    for (const delivery of [
      signedDelivery(SECRET, payload, { "x-github-delivery": "d-1" }),
      signedDelivery(SECRET, new URLSearchParams({ payload }).toString(), form),
    ]) {
      const { status, pushes } = await receive(delivery);
      expect(status).toBe(202);
      expect(pushes).toEqual([
        {
          delivery: "d-1",
          repository: push.repository.full_name,
          repositoryId: push.repository.id,
          pushedAt: push.repository.pushed_at,
          branch: "release/é+1&2",
          defaultBranch: push.repository.default_branch,
          commit: { sha: push.head_commit.id, message: push.head_commit.message, author: push.head_commit.author.name },
          forced: false,
          pusher: push.pusher.name,
        },
      ]);
    }
  });

  it("understands every recorded push", async () => {
    for (const example of examplePushes()) {
      const startsRun = example.ref.startsWith("refs/heads/") && !example.deleted;
      expect((await receive(signedDelivery(SECRET, JSON.stringify(example)))).status).toBe(startsRun ? 202 : 200);
    }
  });

  it.each([
    ["another secret", signedDelivery("other", JSON.stringify(push)), 401, /does not match/],
    ["a changed body", { ...signed(), body: JSON.stringify({ ...push, forced: true }) }, 401, /does not match/],
    ["no signature", signed({}, { "x-hub-signature-256": "" }), 401, /is missing/],
    ["an empty body", signedDelivery(SECRET, ""), 401, /does not match/],
    ["broken JSON", signedDelivery(SECRET, "{"), 400, /not JSON/],
    ["a bad hash", signed({ after: "--upload-pack" }), 400, /check after/],
    ["a bad delivery id", signed({}, { "x-github-delivery": "a/b" }), 400, /delivery id/],
    ["a ping", signed({}, { "x-github-event": "ping" }), 200, /listening/],
    ["another event", signed({}, { "x-github-event": "issues" }), 200, /Ignored: only push.*"issues"/],
    ["a tag", signed({ ref: "refs/tags/v1" }), 200, /Ignored: refs\/tags\/v1 is not a branch/],
    ["a deletion", signed({ after: "0".repeat(40), head_commit: null }), 200, /Ignored: .* was deleted/],
    ["too much", { ...signed(), body: " ".repeat(MAX_WEBHOOK_BYTES + 1) }, 413, /25 MB/],
  ])("starts nothing for %s", async (_name, delivery, status, message) => {
    expect(await receive(delivery)).toEqual({ status, message: expect.stringMatching(message), pushes: [] });
  });

  it("trusts nothing while it has no secret", async () => {
    const unkeyed = signedDelivery("", JSON.stringify(push));
    for (const secret of [undefined, ""])
      expect(await receive(unkeyed, { secret })).toMatchObject({ status: 401, pushes: [] });
  });

  it("keeps to the allow-list", async () => {
    const allows = allowList(["Acme/shop", "tools/*"]);
    expect(["acme/Shop", "tools/x", "acme/shop2", "toolshed/x"].map(allows)).toEqual([true, true, false, false]);
    expect(await receive(signed(), { allows })).toMatchObject({
      message: expect.stringMatching(/not an allowed/),
      pushes: [],
    });
  });

  it("keeps to the list of branches", async () => {
    const allowsBranch = branchList(["main", "release/*", "team/**", "v1.0+x"]);
    const allowed = ["main", "release/2", "team/a/b", "v1.0+x"];
    const others = ["Main", "main2", "x/main", "release/2/fix", "teams/a", "v1x0+x", "v1.00x"];
    expect([...allowed, ...others].filter(allowsBranch)).toEqual(allowed);
    expect(branchList([])("any/branch")).toBe(true);
    expect(await receive(signed({ ref: "refs/heads/spike" }), { allowsBranch })).toMatchObject({
      status: 200,
      message: "Ignored: spike is not among the installation's `branches`.",
      pushes: [],
    });
  });

  it("cuts a huge commit message between characters", async () => {
    const { pushes } = await receive(
      signed({ head_commit: { ...push.head_commit, message: `x${"🚀".repeat(200_000)}` } }),
    );
    expect(pushes[0]?.commit.message).toBe(`x${"🚀".repeat(1999)}`);
  });

  it("fails when the push cannot be stored", async () => {
    await expect(receive(signed(), { enqueue: () => Promise.reject(new Error("full")) })).rejects.toThrow("full");
  });
});
