import { describe, expect, test, vi } from "vitest";
import { acceptPush, deployCommit } from "../../../lib/control/operations/push.js";
import { rollBackStage } from "../../../lib/control/operations/rollback.js";
import { approval, pipeline, stage } from "../support/pipelines.js";
import { at, failing, operator, REPOSITORY, type Team, team } from "../support/team.js";

const api = (more = {}, slug = "api") => ({
  ...pipeline({ deploy_when_changed: ["/src"], stages: [stage("staging")], ...more }, slug),
  "src/main": "one",
});
const skips = async (t: Team) =>
  (await t.audit())
    .filter(({ type }) => type === "push_unchanged")
    .map(({ summary }) => summary.split("watches is ")[1]);

describe("deploy_when_changed", () => {
  test("skips a push that changes nothing watched, and audits that once", async () => {
    const t = team();
    await t.release(api());
    const readme = t.delivery(t.commit({ README: "words" }));
    expect([await t.deliver(readme), await t.deliver(readme)]).toEqual([undefined, undefined]);
    expect(await skips(t)).toEqual(["unchanged since #1"]);
    expect((await t.release({ "src/main": "two" })).revision).toBe(2);
    const byHand = await deployCommit(t.control, { project: REPOSITORY, name: "api", ref: "main", actor: operator });
    expect(byHand.revision).toBe(3);
  });

  test("misses no change whose webhook is lost or force-pushed away, and deploys none that was reverted", async () => {
    const t = team();
    const { sha } = await t.release(api());
    const late = t.delivery(t.commit({ "src/main": "mistake" }));
    expect([await t.push({ "src/main": "one" }), await t.deliver(late)]).toEqual([undefined, undefined]);

    t.commit({ "src/main": "two" });
    expect((await t.release({ README: "words" })).revision).toBe(2);
    t.host.git.reset(REPOSITORY, sha!);
    expect(await t.deliver(t.delivery(sha!, { forced: true }))).toBeDefined();
  });

  test("says what became of the revision that stands", async () => {
    const t = team();
    await t.release(api({ steps: [approval()] }));
    const rejected = await t.push({ "src/main": "two" });
    await t.push({ README: "1" });
    await t.decide(rejected, "rejected");
    await t.pass(1);
    await t.push({ README: "2" });
    await t.release({ ...api(), "src/main": "three" });
    await t.ended((await rollBackStage(t.control, at("staging"))).id);
    await t.push({ README: "3" });
    expect(await skips(t)).toEqual([
      "unchanged since #2, which is still under way",
      "unchanged since #2, which was rejected",
      "unchanged since #3, which was rolled back",
    ]);
  });

  test("skips after a failure, but not after a revision that could not be planned", async () => {
    const t = team({ script: failing("Deploy") });
    await t.ended(await t.push(api()));
    await t.push({ README: "1" });
    expect(await skips(t)).toEqual(["unchanged since #1, which failed"]);
    const steps = [{ name: "Deploy", type: "SLIPWAY:SCRIPT:RUN", params: { commands: 'echo ${{ secret("KEY") }}' } }];
    await t.push(api({ steps }));
    expect(await t.push({ README: "2" })).toBeDefined();
  });

  test("audits a skip whose first attempt died", async () => {
    const t = team();
    await t.release(api());
    const push = t.delivery(t.commit({ README: "words" }));
    const { records } = t.control;
    const put: typeof records.put = (key, ...rest) =>
      key.partition === "outbox" ? Promise.reject(new Error("Outage")) : records.put(key, ...rest);
    await expect(acceptPush({ ...t.control, records: { ...records, put } }, push)).rejects.toThrow("Outage");
    await t.deliver(push);
    expect(await skips(t)).toEqual(["unchanged since #1"]);
  });

  test("asks about the history once for all pipelines, and reads no file", async () => {
    const t = team();
    await t.push({ ...api(), ...api({}, "web"), ...api({}, "worker") });
    const { port } = t.host.git;
    const sha = t.commit({ README: "words" });
    const tree = await port.tree({ kind: "commit", repository: REPOSITORY, sha });
    vi.spyOn(port, "tree").mockResolvedValue(tree);
    const [compare, read] = [vi.spyOn(port, "compare"), vi.spyOn(tree, "read")];
    await t.deliver(t.delivery(sha));
    expect([(await skips(t)).length, compare.mock.calls.length, read.mock.calls.length]).toEqual([3, 1, 0]);
  });
});
