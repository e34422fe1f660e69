import { describe, expect, it } from "vitest";
import { pipelineRoutes } from "../../../lib/api/routes/pipelines.js";
import { saveBlueprint } from "../../../lib/control/blueprints/blueprints.js";
import { acceptPush } from "../../../lib/control/operations/push.js";
import { addRegistry } from "../../../lib/control/registries/registries.js";
import { pipelineId, pipelineTable } from "../../../lib/control/repositories/pipeline-record.js";
import { gitHubSource } from "../../../lib/integrations/github/source.js";
import { memoryStore } from "../../support/credential-store.js";
import { actor, files, installation, SHOP } from "./push-installation.js";

/** Three commits, of which the last is with a pipeline, a blueprint and a registry. */
async function atThirdCommit() {
  const t = await installation();
  const [a, b, c] = ["a", "b", "c"].map((word) => t.repository.commit(files(word))) as [string, string, string];
  await addRegistry(t.control, { repository: SHOP, branch: "main", path: "." }, actor);
  await t.push(c);
  const held = async () => [(await t.commits()).at(-1), (await t.commits("registry")).at(-1), await t.word()];
  return { ...t, a, b, c, held };
}

describe("pipelines, registries and blueprints", () => {
  it.each(["in order", "out of order"])("follow a force-push and the push after it, read %s", async (order) => {
    const { a, b, c, moveMain, push, held, commits } = await atThirdCommit();
    moveMain(b);
    const deliveries = [() => push(a, { forced: true }), () => push(b)];
    for (const deliver of order === "in order" ? deliveries : deliveries.reverse()) {
      await deliver();
      await push(c);
    }
    expect(await held()).toEqual([b, b, "b"]);
    expect(await commits()).toEqual([c, b]);
  });

  it("stay where they are when a force-push is delivered again", async () => {
    const { a, repository, control, moveMain, push, delivery, held } = await atThirdCommit();
    moveMain(a);
    const forced = delivery(a, { forced: true });
    await acceptPush(control, forced);
    const d = repository.commit(files("d"));
    await push(d);
    await acceptPush(control, forced);
    await push(a, { forced: true });
    expect(await held()).toEqual([d, d, "d"]);
  });

  it("take no discarded commit, however many pushes have followed the force-push", async () => {
    const { a, b, c, moveMain, push, held } = await atThirdCommit();
    moveMain(a);
    await push(a, { forced: true });
    moveMain(b);
    await push(b);
    await push(c);
    expect(await held()).toEqual([b, b, "b"]);
  });

  it("end at the newer of two pushes that are read at once", async () => {
    const { repository, control, push, held } = await atThirdCommit();
    const [d, e] = [repository.commit(files("d")), repository.commit(files("e"))];
    const { put } = control.blobs;
    control.blobs.put = async (key, content) => {
      if (key.startsWith("blueprints/")) {
        control.blobs.put = put;
        await push(e);
      }
      return put(key, content);
    };
    await push(d);
    expect(await held()).toEqual([e, e, "e"]);
  });
});

it("keeps an edit of a blueprint when its push is delivered again", async () => {
  const { c, control, push, word } = await atThirdCommit();
  const text = files("edited")[".slipway/ship/blueprint.yaml"];
  await saveBlueprint(control, { project: SHOP, name: "ship", text }, actor);
  await push(c);
  expect(await word()).toBe("edited");
});

it("deploys a push that the branch in a served folder has not caught up with", async () => {
  const { repository, push, commits } = await atThirdCommit();
  repository.git("switch", "-qc", "work");
  const d = repository.commit();
  await push(d);
  expect((await commits()).at(-1)).toBe(d);
});

it("does not go back for a branch that an old commit's pipeline tracked", async () => {
  const { repository, push, commits } = await installation();
  const old = repository.commit(files("a", { tracks: "release" }));
  repository.git("branch", "release");
  const now = repository.commit(files("b"));
  await push(now);
  await push(old, { branch: "release" });
  expect(await commits()).toEqual([now]);
});

describe("a push that cannot be read", () => {
  it("is dropped, with a note in the audit log, if its commit is gone", async () => {
    const { repository, push, summaries } = await installation();
    repository.commit(files("a"));
    await push("1".repeat(40));
    expect(await summaries()).toEqual([expect.stringMatching(/^The push of 1{40} to acme\/shop starts nothing/)]);
  });

  it("is kept for another try in an outage, and while GitHub is not connected", async () => {
    const { repository, control, push, summaries } = await installation();
    const sha = repository.commit(files("a"));
    control.source.tree = () => Promise.reject(new Error("GitHub answered 502"));
    await expect(push(sha)).rejects.toThrow(/502/);
    control.source = gitHubSource({ url: "http://127.0.0.1:9", store: memoryStore(undefined) });
    await expect(push(sha)).rejects.toThrow(/not connected/);
    expect(await summaries()).toEqual([]);
  });
});

describe("a commit of a side branch", () => {
  async function withSideBranch(pipeline = {}) {
    const t = await atThirdCommit();
    t.repository.git("switch", "-qc", "hotfix");
    const side = t.repository.commit(files("side", pipeline));
    t.repository.git("switch", "-q", "main");
    return { ...t, side };
  }

  it("is labelled with its branch, or else with its hash", async () => {
    const { side, c, repository, deploy } = await withSideBranch();
    repository.git("tag", "v1", side);
    const labels = [];
    for (const ref of ["hotfix", "refs/heads/hotfix", "v1", side, c]) labels.push((await deploy(ref)).branch);
    expect([(await deploy("hotfix")).offBranch, (await deploy(c)).offBranch]).toEqual([true, undefined]);
    expect(labels).toEqual(["hotfix", "hotfix", side.slice(0, 7), side.slice(0, 7), "main"]);
  });

  it("gives way to the tracked branch, by hand or by a push, and not to an old delivery", async () => {
    const { side, b, c, repository, deploy, push, commits } = await withSideBranch();
    await deploy("hotfix");
    await push(c);
    await expect(deploy(b)).rejects.toThrow(/older than what api has accepted/);
    await deploy("main");
    await deploy("hotfix");
    const d = repository.commit();
    await push(d);
    expect(await commits()).toEqual([c, side, c, side, d]);
  });

  it("gives way too where version 0.1.0 recorded it as the tracked branch's", async () => {
    const { side, c, control, deploy } = await withSideBranch();
    const accepted = { sha: side, branch: "main", forced: true };
    await pipelineTable(control).update(pipelineId({ project: SHOP, name: "api" }), (old) => ({ ...old!, accepted }));
    expect((await deploy("main")).commit?.sha).toBe(c);
  });

  it("does not open its branch to operators, even if its pipeline tracks that", async () => {
    const { control, deploy } = await withSideBranch({ tracks: "hotfix" });
    await deploy("hotfix");
    const asOperator = (ref: string) =>
      pipelineRoutes.deployCommit.handle(control, { pipeline: "api", ref }, actor, ["operator"]);
    await expect(asOperator("hotfix")).rejects.toThrow(/not on main/);
    expect((await asOperator("main")).run.branch).toBe("main");
  });
});
