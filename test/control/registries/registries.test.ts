import { createReadStream } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { organizationLog } from "../../../lib/control/events/audit-logs.js";
import { buildPushedRegistries, registryRunEnded } from "../../../lib/control/registries/builds.js";
import {
  addRegistry,
  customSteps,
  listRegistries,
  rebuildRegistry,
  removeRegistry,
} from "../../../lib/control/registries/registries.js";
import { launchPlan } from "../../../lib/control/runs/launch.js";
import { getRun, loadPlan, runTable } from "../../../lib/control/runs/runs.js";
import { openLocalHost } from "../../../lib/local/host.js";
import { packBuild } from "../../../lib/steps/custom/archive.js";
import { temporaryFolder } from "../../support/folders.js";
import { gitRepository } from "../../support/git-repository.js";

const actor = { kind: "user", name: "kim" } as const;

/** A control plane whose engine starts nothing, so that the test decides how and when each build ends. */
async function installation() {
  const root = temporaryFolder();
  const repository = gitRepository(join(root, "tools"));
  const first = repository.commit({ "package.json": "{}", "other/package.json": "{}" });
  const host = await openLocalHost({
    home: join(root, "home"),
    env: {},
    repositories: { "acme/tools": repository.folder },
  });
  onTestFinished(() => host.engine.close());
  host.engine.start = async () => {};
  const { control } = host;
  const runs = async () => (await runTable(control).all()).map((run) => run.id);

  return {
    control,
    repository,
    first,
    runs,
    view: async (name = "tools") => (await listRegistries(control)).find((registry) => registry.name === name)!,
    inService: async () => (await customSteps(control)).map(({ pin }) => pin.declaredType),
    add: async (given = {}) =>
      (await addRegistry(control, { repository: "acme/tools", branch: "main", path: ".", ...given }, actor)).lastBuild!
        .run,
    /** Gives the run that the push started, if any. */
    async push(sha: string, more = {}) {
      const before = await runs();
      const commit = { sha, message: "change", author: "kim" };
      const push = { delivery: sha, repository: "Acme/Tools", branch: "main", defaultBranch: "main", forced: false };
      await buildPushedRegistries(control, { ...push, commit, pusher: "kim", ...more });
      return (await runs()).find((id) => !before.includes(id))!;
    },
    /** Ends a build with these steps, or with none as a failure. */
    async end(id: string, types?: string[]) {
      const plan: any = await loadPlan(control, { id });
      if (types) {
        const steps = types.map((declaredType) => ({ declaredType, paramsJsonSchema: {} }));
        const file = join(root, "build.tgz");
        await packBuild(temporaryFolder(), { folder: "", readsInputFile: false, steps }, file, () => {});
        await control.blobs.put(plan.stages[0].jobs[0].work.produces.blob, createReadStream(file));
      }
      await registryRunEnded(control, { id, name: plan.name, status: types ? "succeeded" : "failed" });
    },
  };
}

describe("a push", () => {
  it("builds once however often it is delivered, and only for the registry's branch", async () => {
    const { add, push, repository, runs, first } = await installation();
    await add();
    const sha = repository.commit();
    await push(first);
    await push(sha, { branch: "feature" });
    await push(sha, { repository: "acme/other" });
    expect(await runs()).toHaveLength(1);
    await Promise.all([push(sha), push(sha)]);
    await push(sha);
    expect(await runs()).toHaveLength(2);
  });

  it("builds nothing when it comes after a newer one", async () => {
    const { add, push, repository } = await installation();
    await add();
    const [older, newer] = [repository.commit(), repository.commit()];
    expect(await push(newer)).toBeDefined();
    expect(await push(older)).toBeUndefined();
  });

  it("follows a force push backwards, and not a late delivery of what that removed", async () => {
    const { add, push, repository, first, view } = await installation();
    repository.commit();
    await add();
    const removed = repository.commit();
    repository.git("update-ref", "refs/heads/main", first);
    await push(first, { forced: true });
    await push(removed);
    expect((await view()).lastBuild).toMatchObject({ sha: first, status: "building" });
  });
});

describe("the build in service", () => {
  it("stays when a later one fails, until that one is rerun", async () => {
    const { control, add, push, end, repository, view, inService, first } = await installation();
    await end(await add(), ["old"]);
    const broken = await push(repository.commit());
    await end(broken);
    expect(await inService()).toEqual(["old"]);
    expect(await view()).toMatchObject({ inService: { sha: first }, lastBuild: { run: broken, status: "failed" } });

    const { project, source, commit } = await getRun(control, broken);
    const plan = await loadPlan(control, { id: broken });
    const rerun = await launchPlan(control, {
      plan,
      project,
      source,
      commit,
      cause: { kind: "rerun", actor, of: broken },
    });
    await end(rerun.id, ["new"]);
    await end(broken);
    expect(await inService()).toEqual(["new"]);
    expect((await view()).lastBuild).toMatchObject({ run: rerun.id, status: "succeeded", error: null });
  });

  it("is never replaced by an older build that ends later", async () => {
    const { add, push, end, repository, inService } = await installation();
    const older = await add();
    await end(await push(repository.commit()), ["new"]);
    await end(older, ["old"]);
    expect(await inService()).toEqual(["new"]);
  });

  it("goes to only one of two registries that declare a type at the same time", async () => {
    const { control, add, end, view, inService } = await installation();
    const [one, two] = [await add(), await add({ path: "other/package.json" })];
    await end(one, ["warm"]);
    await end(two, ["CUSTOM:WARM", "cool"]);
    const conflict = expect.stringMatching(/tools and tools-other both declare CUSTOM:WARM/);
    expect(await inService()).toEqual(["warm"]);
    expect((await view("tools-other")).lastBuild).toMatchObject({ status: "failed", error: conflict });
    expect(await organizationLog(control).all()).toContainEqual(
      expect.objectContaining({ run: two, summary: conflict }),
    );

    await removeRegistry(control, "tools", actor);
    await end((await rebuildRegistry(control, "tools-other", actor)).lastBuild!.run, ["CUSTOM:WARM"]);
    expect(await inService()).toEqual(["CUSTOM:WARM"]);
  });

  it("does not come from a registry that was removed, though its name is in use again", async () => {
    const { control, add, end, inService } = await installation();
    const orphan = await add();
    await removeRegistry(control, "tools", actor);
    await add();
    await end(orphan, ["orphan"]);
    expect(await inService()).toEqual([]);
  });
});

it("builds the branch, and never a tag of the same name", async () => {
  const { control, add, push, repository, first, view } = await installation();
  repository.git("switch", "-qc", "unreviewed");
  const tagged = repository.commit();
  repository.git("tag", "main");
  await add();
  expect((await view()).lastBuild?.sha).toBe(first);
  expect((await rebuildRegistry(control, "tools", actor)).lastBuild?.sha).toBe(first);
  expect(await push(tagged)).toBeUndefined();
});

it("refuses a registry that cannot be right, and keeps nothing of it", async () => {
  const { control, add } = await installation();
  await add();
  await expect(add({ branch: "mian" })).rejects.toThrow(/no commit, branch or tag "refs\/heads\/mian"/);
  await expect(add({ path: "missing" })).rejects.toThrow(/has no missing\/package.json/);
  await expect(add({ path: "a/../../b" })).rejects.toThrow(/leaves the repository/);
  await expect(add({ name: "twin", path: "/package.json" })).rejects.toThrow(/tools already builds package.json/);
  await expect(add({ name: "tools", path: "other" })).rejects.toThrow(/a registry tools already/);
  await expect(removeRegistry(control, "tool", actor)).rejects.toThrow(/no registry "tool". The registries are tools/);
  expect(await listRegistries(control)).toHaveLength(1);
});
