import { describe, expect, test } from "vitest";
import { blueprintRoutes } from "../../../lib/api/routes/blueprints.js";
import { isoTime, MINUTE } from "../../../lib/base/time.js";
import { teamTable } from "../../../lib/control/access/teams.js";
import { saveUser } from "../../../lib/control/access/users.js";
import type { Actor } from "../../../lib/control/model/event.js";
import { decide } from "../../../lib/control/operations/decide.js";
import { freeze, protect, unfreeze, unprotect } from "../../../lib/control/operations/protection.js";
import { deployCommit } from "../../../lib/control/operations/push.js";
import { rerun } from "../../../lib/control/operations/rerun.js";
import { rollBackStage } from "../../../lib/control/operations/rollback.js";
import { bypassBlockers, rollForward, switchBlocker } from "../../../lib/control/operations/stages.js";
import { storedPlan } from "../../../lib/control/runs/runs.js";
import { holdsOnNamesakes } from "../../../lib/control/views/namesakes.js";
import { startAgent } from "../support/agent.js";
import { approval, bake, pipeline, script, stage } from "../support/pipelines.js";
import { PROJECT, releaseTeam, rollingBack } from "../support/release-team.js";
import { at, failing, operator, REPOSITORY, type Team, team } from "../support/team.js";

const user = (name: string): Actor => ({ kind: "user", name });
const admin = user("admin");
const guard = (t: Team, more = {}) =>
  protect(t.control, { stage: "prod*", approvers: [], minApprovals: 1, notAuthor: false, ...more }, admin);
const close = (t: Team, more = {}) =>
  freeze(t.control, { name: "sale", stage: "production", reason: "Busy", ...more }, admin);
const retry = async (t: Team, run: string) =>
  (await rerun(t.control, { run, repeat: "failed-stage", actor: operator })).id;

async function vote(t: Team, run: string, who: string | Actor, verdict: "approved" | "rejected" = "approved") {
  const [request] = await t.requests(run);
  await decide(t.control, { approval: request!.id, verdict, actor: typeof who === "string" ? user(who) : who });
  await t.host.clock.settle();
}

async function held(t: Team, run: string): Promise<string | undefined> {
  await t.pass(2);
  const { status, waiting } = await t.run(run);
  expect(status).toBe("waiting");
  return waiting?.reason;
}

describe("a protected stage", () => {
  test("takes every rule's quorum, counts each person once, and yields to no bypass", async () => {
    const t = team();
    await saveUser(t.control, { name: "sam", roles: ["approver"] }, admin);
    await teamTable(t.control).set("sre", { name: "sre", members: ["sam"], groups: [], roles: [], limitedRoles: [] });
    await guard(t, { approvers: ["Ann", "bob"], minApprovals: 2 });
    await guard(t, { approvers: ["@sre"], pipeline: "a*" });
    await guard(t, { approvers: ["nobody"], project: "acme/other" });
    const run = await t.push(pipeline());
    await t.waiting(run);
    await expect(vote(t, run, "eve", "rejected")).rejects.toThrow("eve is not an approver");
    await expect(vote(t, run, { kind: "token", name: "sam" })).rejects.toThrow("not an approver");
    await Promise.allSettled([vote(t, run, "ann"), vote(t, run, "ANN")]);
    await expect(vote(t, run, "ann")).rejects.toThrow("already approved");
    await vote(t, run, "sam");
    await bypassBlockers(t.control, run, admin, "hurry", undefined, true);
    expect(await held(t, run)).toMatch(/needs 1 more approval from bob$/);
    expect(await t.deployed("production")).toEqual([]);

    await vote(t, run, { kind: "token", name: "bob" });
    expect((await t.ended(run)).status).toBe("succeeded");
    const given = (await t.audit()).filter(({ type }) => type === "approval_given" || type === "approval_approved");
    expect(given.map(({ actor, stage }) => `${actor.name.toLowerCase()} ${stage}`).sort()).toEqual([
      "ann production",
      "bob production",
      "sam production",
    ]);
  });

  test("keeps a revision's approvals for a retry and under changed rules, and not for the next revision", async () => {
    const t = team({ script: failing("Deploy", { times: 1, stage: "production" }) });
    await guard(t);
    const first = await t.push(pipeline());
    await t.waiting(first);
    const { protection } = await guard(t, { minApprovals: 2 });
    await vote(t, first, "ann");
    await unprotect(t.control, protection.id, admin);
    expect((await t.ended(first)).status).toBe("failed");
    expect((await t.ended(await retry(t, first))).status).toBe("succeeded");
    expect(await held(t, await t.push())).toMatch(/needs 1 approval$/);
  });

  test("lets a rollback in, and a roll-forward that waits holds nobody else up", async () => {
    const t = team();
    await t.release(pipeline());
    await t.release();
    await guard(t);
    expect((await t.ended((await rollBackStage(t.control, at("production"))).id)).status).toBe("succeeded");
    await switchBlocker(t.control, "unblock", at("production"));
    const forward = await rollForward(t.control, { ...at("production"), revision: 2 });
    await held(t, forward.id);
    expect((await t.release()).revision).toBe(3);
    expect((await t.ended(forward.id)).status).toBe("superseded");
    expect(await t.deployed("production")).toEqual(["1 Deploy", "2 Deploy", "1 Deploy", "3 Deploy"]);
  });

  test("fails a run that nobody approves in time", async () => {
    const t = team({ settings: { approvalDays: 0.002 } });
    await guard(t);
    expect(await t.ended(await t.push(pipeline()))).toMatchObject({
      status: "failed",
      error: expect.stringContaining("timed out"),
    });
  });

  test("leaves out whoever wrote or pushed anything since what is live, and whoever cannot be ruled out", async () => {
    const t = team();
    for (const name of ["ann", "bob", "cy", "dee"])
      await saveUser(t.control, { name, roles: ["approver"], githubLogin: `${name}-gh` }, admin);
    await t.release(pipeline());
    await guard(t, { notAuthor: true });
    const commit = (more: object) => Object.assign(t.host.git.find(REPOSITORY, t.commit()), more);
    await t.deliver(t.delivery(commit({ authorLogin: "Ann-GH" }).sha, { pusher: "bob-gh" }));
    const paired = commit({ message: "Fix\n\nCo-authored-by: Cy <7+cy-gh@users.noreply.github.com>" });
    await t.pass(2);
    const run = (await t.deliver(t.delivery(commit({ authorLogin: "zed" }).sha)))!;
    await held(t, run);
    for (const [who, why] of [
      ["ann", "ann is an author"],
      ["bob", "bob pushed revision 2"],
      ["cy", "cy is an author"],
      ["dee", "belongs to no GitHub account"],
      ["eve", "eve has no GitHub login"],
      [{ kind: "token", name: "dee" }, "service token"],
    ] as const)
      await expect(vote(t, run, who)).rejects.toThrow(why);
    paired.authorLogin = "zed";
    await vote(t, run, "dee");
    expect((await t.ended(run)).status).toBe("succeeded");
  });
});

test("a manual approval takes its own approvers and quorum", async () => {
  const t = team();
  const steps = [approval("Ask", { approvers: ["ann", "bob", "cy"], params: { min_approvals: 2 } }), script("Deploy")];
  const run = await t.push(pipeline({ stages: [stage("staging")], steps }));
  await t.waiting(run);
  await expect(vote(t, run, "eve")).rejects.toThrow("not an approver");
  await vote(t, run, "ann");
  await held(t, run);
  await vote(t, run, "cy");
  expect((await t.ended(run)).jobs[0]!.outputs).toEqual({ approver: "ann, cy" });
});

describe("a rejection", () => {
  async function rejected(gate: object) {
    const t = team();
    const stages = [stage("staging"), stage("production", { skip: [(gate as any).name] })];
    const run = await t.push(pipeline({ stages, steps: [gate, script("Deploy")] }));
    await t.waiting(run);
    await vote(t, run, "ann", "rejected");
    await t.ended(run);
    return { t, run };
  }

  test("holds a roll-forward, also of the same commit under a new number, until one of the gate's approvers lifts it", async () => {
    const { t } = await rejected(approval("Ask", { approvers: ["ann"] }));
    const first = await rollForward(t.control, { ...at("production"), revision: 1 });
    expect(await held(t, first.id)).toMatch(/Lifting a rejection/);
    await vote(t, first.id, "ann", "rejected");
    expect((await t.ended(first.id)).status).toBe("failed");

    await t.waiting(
      (await deployCommit(t.control, { project: REPOSITORY, name: "api", ref: "main", actor: operator })).id,
    );
    const second = await rollForward(t.control, { ...at("production"), revision: 2 });
    await held(t, second.id);
    await expect(vote(t, second.id, operator)).rejects.toThrow("not an approver");
    expect(await t.deployed("production")).toEqual([]);
    await vote(t, second.id, "ann");
    expect((await t.ended(second.id)).status).toBe("succeeded");
  });

  test("is lifted by approving the same gate in a retry, which says so", async () => {
    const { t, run } = await rejected(approval("Ask"));
    const again = await retry(t, run);
    expect((await t.waiting(again)).approvals).toMatchObject([{ detail: expect.stringContaining("ann rejected Ask") }]);
    await vote(t, again, "bob");
    expect((await t.ended(again)).status).toBe("succeeded");
  });

  test("of a bake is not lifted by baking again", async () => {
    const { t, run } = await rejected(bake(1));
    expect(await held(t, await retry(t, run))).toMatch(/Lifting a rejection for staging/);
  });
});

describe("a freeze", () => {
  test("holds from its start to its end, on the stage's own notes too, and lets a rollback pass", async () => {
    const t = team({ reconcileMs: 600 * MINUTE, settings: { skipWaits: true } });
    const [from, until] = [60, 90].map((minutes) => isoTime(t.host.clock.now() + minutes * MINUTE));
    await close(t, { from, until });
    await t.release(pipeline());
    await t.release();
    await t.pass(60);
    expect((await t.ended((await rollBackStage(t.control, at("production"))).id)).status).toBe("succeeded");
    await switchBlocker(t.control, "unblock", at("production"));
    const run = await t.push();
    expect(await held(t, run)).toBe(`Frozen until ${until} (sale): Busy`);
    expect((await t.stage("production")).blockers).toMatchObject([{ kind: "freeze", until }]);
    expect((await t.ended(run, { limit: 40 * MINUTE })).stages[1]!.startedAt! >= until!).toBe(true);
  });

  test("yields only to an admin, and an earlier override does not pass it", async () => {
    const t = team();
    await guard(t);
    const run = await t.push(pipeline());
    await t.waiting(run);
    await close(t);
    await expect(bypassBlockers(t.control, run, operator, "hurry")).rejects.toThrow("role admin");
    await expect(rollForward(t.control, { ...at("production"), revision: 1 })).rejects.toThrow("role admin");
    await bypassBlockers(t.control, run, admin, "hurry", undefined, true);
    await close(t, { name: "outage" });
    await vote(t, run, "ann");
    expect(await held(t, run)).toMatch(/outage/);
    await unfreeze(t.control, "outage", admin);
    expect((await t.ended(run)).status).toBe("succeeded");
  });
});

describe("a blueprint's environment", () => {
  const production = { stage: undefined, environment: "production" };

  test("waits for someone other than the release's creator, and its rollback does not", async () => {
    const { t, ship, show, installed, fail } = await releaseTeam();
    await ship("v1");
    await t.pass(2);
    await guard(t, { ...production, notAuthor: true });
    fail("v2 production check");
    const [{ id }] = (await show(await ship("v2", rollingBack()))).runs;
    await held(t, id);
    await expect(vote(t, id, operator)).rejects.toThrow("created the release");
    await vote(t, id, "ann");
    await t.pass(4);
    expect(installed.production).toEqual(["v1", "v2", "v1"]);
  });

  test("asks before a rollback to what has never run there", async () => {
    const { t, ship, show, installed, fail } = await releaseTeam();
    await guard(t, production);
    fail("v2 production check");
    const rollbackPolicy = { job: null, delaySeconds: 0, to: { mode: "version", inputs: { version: "v9" } } };
    await vote(t, (await show(await ship("v2", { rollbackPolicy }))).runs[0].id, "ann");
    await t.pass(4);
    expect(await held(t, (await t.runs()).at(-1)!.id)).toMatch(/Protected deployment/);
    expect(installed.production).toEqual(["v2"]);
  });

  test("that freezes under a queued run keeps no other environment out of the group", async () => {
    const { t, ship, show, installed, special } = await releaseTeam({ concurrency: { group: "ship" } });
    special.set("v1 qa install", { seconds: 100 });
    await ship("v1", { environments: ["qa"] });
    const [{ id }] = (await show(await ship("v2"))).runs;
    await ship("v3", { environments: ["qa"] });
    await close(t, production);
    await t.pass(4);
    expect(installed).toEqual({ qa: ["v1", "v3"], production: [] });
    await expect(bypassBlockers(t.control, id, operator, "hurry")).rejects.toThrow("role admin");
    await bypassBlockers(t.control, id, admin, "hurry", undefined, true);
    expect((await t.ended(id)).status).toBe("succeeded");
  });
});

test("a project that names its agents keeps its jobs from the server's runner, and takes only agents' names", async () => {
  const { t, ship, call, installed } = await releaseTeam();
  await startAgent(t.host, "rack");
  const allow = (allowedAgents: string[]) => call(blueprintRoutes.saveProject, { name: PROJECT, allowedAgents });
  await expect(allow(["rakc"])).rejects.toThrow('There is no agent "rakc". The agents are: rack.');
  await allow([]);
  await ship("v1");
  await t.pass(2);
  expect(installed.production).toEqual([]);
  await allow(["rack"]);
  await t.pass(2);
  expect(installed.production).toEqual(["v1"]);
});

test("a working tree's run is told what holds the same stage of the repository's pipeline", async () => {
  const t = team();
  const plan = await storedPlan(t.control, (await t.release(pipeline())).id);
  await switchBlocker(t.control, "stop", at("production", "Outage"));
  await close(t, { stage: "staging" });
  expect(await holdsOnNamesakes(t.control, "/home/kim/shop", plan)).toEqual([
    expect.stringMatching(/enters production .* stopped by .*Outage/),
  ]);
});

test("an approval that counted for one rule only can be given again once authorship is ruled out", async () => {
  const t = team();
  await saveUser(t.control, { name: "dee", roles: ["approver"] }, admin);
  await guard(t);
  await guard(t, { notAuthor: true });
  const run = await t.push(pipeline());
  await t.waiting(run);
  await vote(t, run, "dee");
  await expect(vote(t, run, "dee")).rejects.toThrow(/already approved.*dee has no GitHub login/);
  await saveUser(t.control, { name: "dee", roles: ["approver"], githubLogin: "dee-gh" }, admin);
  t.host.git.find(REPOSITORY, (await t.run(run)).commit!.sha).authorLogin = "zed";
  await vote(t, run, "dee");
  expect((await t.ended(run)).status).toBe("succeeded");
});

test("a change of the rules keeps the approvals that were given in sight of a rejection, and no others", async () => {
  const t = team();
  await guard(t, { minApprovals: 2 });
  const first = await t.push(pipeline());
  await t.waiting(first);
  await vote(t, first, "ann");
  await vote(t, first, "bob", "rejected");
  await t.ended(first);
  const second = await retry(t, first);
  await t.waiting(second);
  await vote(t, second, "cy");
  await guard(t);
  expect(await held(t, second)).toMatch(/needs 1 more approval$/);
});
