import { describe, expect, test } from "vitest";
import { approvalRoutes } from "../../../lib/api/routes/approvals.js";
import { DAY } from "../../../lib/base/time.js";
import { saveUser } from "../../../lib/control/access/users.js";
import { approvalTable, openApprovals } from "../../../lib/control/approvals/requests.js";
import type { Control } from "../../../lib/control/control.js";
import { cancelRun } from "../../../lib/control/flow/cancel.js";
import { NEVER } from "../../../lib/control/model/approval.js";
import { type Decision, decide } from "../../../lib/control/operations/decide.js";
import { cancelRelease, decideRelease } from "../../../lib/control/operations/releases.js";
import { rerun } from "../../../lib/control/operations/rerun.js";
import { releaseTable } from "../../../lib/control/releases/store.js";
import { Life, once } from "../../support/faults.js";
import { releaseTeam, rollingBack } from "../support/release-team.js";
import { operator } from "../support/team.js";

const ANN = { kind: "user", name: "ann@example.com" } as const;
const BOB = { kind: "user", name: "bob@example.com" } as const;
const NOTHING = { qa: [], production: [] };
const ONCE = { qa: ["v1"], production: ["v1"] };

async function pendingRelease(order = {}) {
  const shop = await releaseTeam();
  const { t } = shop;
  t.control.settings.approvalDays = 1;
  for (const { name } of [ANN, BOB]) await saveUser(t.control, { name, roles: ["approver"] }, operator);
  const approvers = [ANN.name, BOB.name];
  const id = await shop.ship("v1", { environments: ["qa", "production"], approvers, ...order });
  const { approval: request, runs } = await shop.show(id);
  const give = (verdict: Decision["verdict"], actor: Decision["actor"], more = {}, control = t.control) =>
    decideRelease(control, id, { verdict, actor, ...more });
  async function later(minutes = 5) {
    await t.pass(minutes);
    return shop.show(id);
  }
  const listed = async () => (await shop.call(approvalRoutes.listApprovals, { limit: 10 })).approvals;
  const events = async (type: string) => (await t.audit()).filter((event) => event.type === type);
  return { ...shop, id, request, runs, give, later, listed, events };
}

const outcomes = async (...calls: Promise<unknown>[]) => (await Promise.allSettled(calls)).map(({ status }) => status);

describe("a release's request", () => {
  test("is listed once, shown by each run, and holds them until every approver has agreed", async () => {
    const { t, id, request, runs, give, later, listed, installed, events } = await pendingRelease();
    expect(await listed()).toMatchObject([{ kind: "release", release: id, title: "v1", run: runs[0].id }]);
    expect(request.detail).toMatch(/qa, then production.*Input version: "v1"/s);
    expect((await t.run(runs[1].id)).approvals).toMatchObject([{ id: request.id }]);

    await decide(t.control, { approval: request.id, digest: request.digest, verdict: "approved", actor: ANN });
    expect((await later()).release).toMatchObject({
      status: "pending_approval",
      approvers: [{ approvedAt: expect.any(String) }, { approvedAt: null }],
    });
    await expect(give("approved", ANN)).rejects.toThrow(/already approved/);
    expect(installed).toEqual(NOTHING);

    await give("approved", BOB);
    expect((await later()).release.status).toBe("succeeded");
    expect([installed, await listed()]).toEqual([ONCE, []]);
    expect([(await events("approval_required")).length, (await events("approval_approved")).length]).toEqual([1, 1]);
  });

  test("warns its approvers of a run that was cancelled meanwhile", async () => {
    const { t, runs, later } = await pendingRelease();
    await cancelRun(t.control, runs[0].id, operator);
    expect((await later()).warnings).toEqual([expect.stringMatching(/run for qa was cancelled.*slipway rerun/)]);
  });

  test("takes no decision from a stranger, a token with an approver's name, or another digest", async () => {
    const { give, request, listed } = await pendingRelease();
    for (const verdict of ["approved", "rejected"] as const) {
      await expect(give(verdict, operator)).rejects.toThrow(/not an approver/);
      await expect(give(verdict, { ...ANN, kind: "token" })).rejects.toThrow(/not an approver/);
      await expect(give(verdict, ANN, { digest: "other" })).rejects.toThrow(/not the one that you saw/);
    }
    expect(await listed()).toEqual([request]);
  });

  test("fails the release when one approver rejects it, with no rollback and no rerun", async () => {
    const { t, give, later, installed, runs } = await pendingRelease(rollingBack(600));
    await give("approved", ANN);
    expect((await give("rejected", BOB, { comment: "Not today" })).status).toBe("failed");
    const failed = { status: "failed", error: "The release was rejected by bob@example.com: Not today" };
    expect(await later()).toMatchObject({ release: { status: "failed", rollback: null }, runs: [failed, failed] });
    await expect(give("approved", BOB)).rejects.toThrow(/already rejected by bob/);
    await expect(rerun(t.control, { run: runs[0].id, repeat: "all", actor: operator })).rejects.toThrow(/rejected/);
    expect(installed).toEqual(NOTHING);
  });

  test("expires, and takes no approval from that moment on", async () => {
    const { t, give, later, request, events, listed } = await pendingRelease();
    await give("approved", ANN);
    const late: Control = { ...t.control, clock: { ...t.control.clock, now: () => Date.parse(request.expiresAt) } };
    await expect(give("approved", BOB, {}, late)).rejects.toThrow(/has expired/);
    const failed = { status: "failed", error: expect.stringMatching(/not approved by/) };
    expect(await later()).toMatchObject({ release: { status: "failed" }, runs: [failed, failed] });
    expect([(await events("approval_closed")).length, await listed()]).toEqual([1, []]);
  });

  test("expires with nobody looking", async () => {
    const { later } = await pendingRelease();
    expect((await later(24 * 60 + 5)).approval.status).toBe("expired");
  });

  test("outlives the release's first run, and is withdrawn with its last", async () => {
    const { t, runs, later, listed } = await pendingRelease({ mode: "parallel" });
    await cancelRun(t.control, runs[0].id, operator);
    expect((await later()).approval.status).toBe("pending");
    await cancelRun(t.control, runs[1].id, operator);
    expect(await later()).toMatchObject({ release: { status: "cancelled" }, approval: { status: "withdrawn" } });
    expect(await listed()).toEqual([]);
  });
});

describe("at the same instant", () => {
  test("two approvals both count", async () => {
    const { give, later, installed } = await pendingRelease();
    await Promise.all([give("approved", ANN), give("approved", BOB)]);
    expect([(await later()).release.status, installed]).toEqual(["succeeded", ONCE]);
  });

  test.each([
    ["approved", "rejected"],
    ["rejected", "approved"],
  ] as const)("of the last approval and a rejection, only one counts (%s first)", async (...verdicts) => {
    const { give, later, installed } = await pendingRelease();
    await give("approved", ANN);
    const results = await outcomes(...verdicts.map((verdict) => give(verdict, verdict === "approved" ? BOB : ANN)));
    expect(results.toSorted()).toEqual(["fulfilled", "rejected"]);
    const winner = verdicts[results.indexOf("fulfilled")];
    expect([(await later()).approval.status, installed]).toEqual([winner, winner === "approved" ? ONCE : NOTHING]);
  });

  test("a cancel stops what the last approval would start", async () => {
    const { t, id, give, later, installed, listed } = await pendingRelease();
    await give("approved", ANN);
    await outcomes(give("approved", BOB), cancelRelease(t.control, id, operator));
    expect([(await later()).release.status, installed, await listed()]).toEqual(["cancelled", NOTHING, []]);
  });
});

describe("after a crash", () => {
  function dyingAfterWriteTo(partition: string, control: Control): Control {
    const plan = once({ kind: "die-after" }, (call, [key]) => call === "records.put" && key.partition === partition);
    return { ...control, records: new Life(control.clock, plan).port("records", control.records) };
  }

  test("each approval that was written is audited once and acted on", async () => {
    const { t, give, later, installed, events } = await pendingRelease();
    for (const actor of [ANN, BOB])
      await expect(give("approved", actor, {}, dyingAfterWriteTo("approvals", t.control))).rejects.toThrow(/died/);
    expect([(await later()).release.status, installed]).toEqual(["succeeded", ONCE]);
    const approved = (await events("release_changed")).filter(({ summary }) => summary.includes("was approved by"));
    expect(approved.map(({ actor }) => actor.name).toSorted()).toEqual([ANN.name, BOB.name]);
  });

  test("a release that was cancelled takes no approval", async () => {
    const { t, id, request, later } = await pendingRelease();
    await expect(cancelRelease(dyingAfterWriteTo("releases", t.control), id, operator)).rejects.toThrow(/died/);
    await expect(decide(t.control, { approval: request.id, verdict: "approved", actor: ANN })).rejects.toThrow(
      /withdrawn/,
    );
    expect((await later()).release.status).toBe("cancelled");
  });
});

describe("a release that version 0.1.0 left pending", () => {
  const APPROVED_AT = "2020-01-01T00:00:00.000Z";

  /** That version stored no request and no expiry, and kept the approvals in the release. */
  async function storedRelease() {
    const shop = await pendingRelease();
    const { control } = shop.t;
    await approvalTable(control).delete(shop.request.id);
    await openApprovals(control).delete(shop.request.id);
    await releaseTable(control).update(shop.id, (release) => ({
      ...release!,
      approvalExpiresAt: undefined,
      createdAt: new Date(control.clock.now() - 400 * DAY).toISOString(),
      approvers: [
        { name: ANN.name, approvedAt: APPROVED_AT },
        { name: BOB.name, approvedAt: null },
      ],
    }));
    return shop;
  }

  test("gets a request that never expires, with the approvals already given", async () => {
    const { later, listed, give } = await storedRelease();
    expect((await later()).release).toMatchObject({
      status: "pending_approval",
      approvers: [{ approvedAt: APPROVED_AT }, {}],
    });
    expect(await listed()).toMatchObject([{ expiresAt: NEVER, approvals: [{ actor: ANN, at: APPROVED_AT }] }]);
    await expect(give("approved", ANN)).rejects.toThrow(/already approved/);
  });

  test("can be approved before anything has opened that request", async () => {
    const { give, later, installed } = await storedRelease();
    await give("approved", BOB);
    expect([(await later()).release.status, installed]).toEqual(["succeeded", ONCE]);
  });
});
