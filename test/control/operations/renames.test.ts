import { renameSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { routes } from "../../../lib/api/routes/index.js";
import { administer } from "../../../lib/aws/admin/operations.js";
import { localClient } from "../../../lib/cli/connection/connect.js";
import { blueprintTable } from "../../../lib/control/blueprints/blueprints.js";
import type { Control } from "../../../lib/control/control.js";
import { acceptPush } from "../../../lib/control/operations/push.js";
import { addRegistry } from "../../../lib/control/registries/registries.js";
import { TableKeys } from "../../../lib/control/store/keys.js";
import { Table } from "../../../lib/control/store/table.js";
import { gitRepository } from "../../support/git-repository.js";
import { actor, files, installation, SHOP } from "./push-installation.js";

const STORE = "acme/store";

const forBootstrap = (control: Control, repository: string) =>
  administer({ control, installation: {} as any }, { op: "project", input: { repository, pipelines: ["api"] } });

/** The repository has moved, so that nothing can be read under its first name. */
async function renamed() {
  const t = await installation();
  t.control.accounts = { ...t.control.accounts, enabled: true };
  const first = t.repository.commit(files("a"));
  await addRegistry(t.control, { repository: "Acme/SHOP", branch: "main", path: "." }, actor);
  await t.push(first, { repositoryId: 1, pushedAt: 100 });
  const second = t.repository.commit(files("b"));
  const folder = join(t.root, "store");
  renameSync(t.repository.folder, folder);
  await t.serve({ [STORE]: folder });
  const pushRenamed = () => t.push(second, { repository: STORE, repositoryId: 1, pushedAt: 200 });
  const revisions = async () => (await t.runs()).map((run) => `${run.project} ${run.revision} ${run.status}`);
  return { ...t, first, second, pushRenamed, revisions };
}

describe("a repository that is renamed", () => {
  it("goes on with its pipelines, slugs, blueprints and registries", async () => {
    const { control, first, second, pushRenamed, revisions, commits, word, summaries } = await renamed();
    await Promise.all([pushRenamed(), pushRenamed()]);
    expect(await revisions()).toEqual(["acme/shop 1 queued", "acme/shop 2 queued"]);
    expect(await commits("registry")).toEqual([first, second]);
    expect([await word(), await blueprintTable(control).all()]).toMatchObject(["b", [{ project: SHOP }]]);
    expect((await summaries()).filter((summary) => /is now named acme\/store/.test(summary))).toHaveLength(1);
  });

  it("is one project under each of its names, in any case", async () => {
    const { client, control, pushRenamed } = await renamed();
    await pushRenamed();
    await client.call(routes.setSecret, { project: "ACME/Store", name: "KEY", value: "value" });
    await client.call(routes.saveProject, { name: STORE, environments: ["qa"] });
    expect((await client.call(routes.listProjects, {})).projects).toMatchObject([{ name: SHOP, environments: ["qa"] }]);
    for (const project of [SHOP, "Acme/Shop", STORE]) {
      expect((await client.call(routes.listSecrets, { project })).secrets).toHaveLength(1);
      const { run } = await client.call(routes.deployCommit, { pipeline: "api", project, ref: "main" });
      expect(run.project).toBe(SHOP);
    }
    await expect(addRegistry(control, { repository: STORE, branch: "main", path: "." }, actor)).rejects.toThrow(
      /already builds/,
    );
  });

  it("keeps its new name when an earlier delivery comes late, with an id or without", async () => {
    const { first, second, push, pushRenamed, deploy } = await renamed();
    await pushRenamed();
    await push(first, { repositoryId: 1, pushedAt: 100 });
    await push(first);
    expect((await deploy("main")).commit?.sha).toBe(second);
  });

  it("is bootstrapped under its first name, and until its next push is told whose its pipelines are", async () => {
    const { control, pushRenamed } = await renamed();
    expect(await forBootstrap(control, STORE)).toEqual({
      result: { project: STORE, taken: [{ pipeline: "api", owner: SHOP }] },
    });
    await pushRenamed();
    expect(await forBootstrap(control, STORE)).toEqual({ result: { project: SHOP, taken: [] } });
  });
});

describe("another repository that takes the old name", () => {
  async function takeOver(t: Awaited<ReturnType<typeof renamed>>) {
    const other = gitRepository(join(t.root, "other"));
    const sha = other.commit(files("other"));
    const control = await t.serve({ [SHOP]: other.folder });
    control.accounts = t.control.accounts;
    await acceptPush(control, t.delivery(sha, { repositoryId: 2, pushedAt: 150 }));
    return localClient(control, actor);
  }

  it("is a project of its own, and gets no history, secret, slug or registry", async () => {
    const t = await renamed();
    await t.client.call(routes.setSecret, { project: SHOP, name: "KEY", value: "value" });
    await t.pushRenamed();
    const client = await takeOver(t);
    expect(await t.revisions()).toEqual(["acme/shop 1 queued", "acme/shop 2 queued", "acme/shop@2 1 failed"]);
    expect((await t.runs()).at(-1)?.error).toMatch(/acme\/shop already has a pipeline named api/);
    expect(await t.commits("registry")).toEqual([t.first, t.second]);
    expect((await client.call(routes.listSecrets, { project: "acme/shop@2" })).secrets).toEqual([]);
    expect(await t.summaries()).toContainEqual(expect.stringMatching(/another repository.*acme\/shop@2/));
    expect(await forBootstrap(t.control, SHOP)).toMatchObject({ result: { project: "acme/shop@2" } });
  });

  it("is never read for the first project, which waits to hear its new name", async () => {
    const t = await renamed();
    const client = await takeOver(t);
    const deploy = () => client.call(routes.deployCommit, { pipeline: "api", project: SHOP, ref: "main" });
    await t.push(t.first, { repositoryId: 1, pushedAt: 100 });
    await expect(deploy()).rejects.toThrow(/acme\/shop is now another repository/);
    await t.pushRenamed();
    expect((await deploy()).run.sha).toBe(t.second);
  });
});

describe("a project that was stored before any id was known", () => {
  it("is found in another case, and then by its id", async () => {
    const { repository, serve, push, runs, client } = await installation();
    await push(repository.commit(files("a")), { repository: "Acme/Shop" });
    expect((await client.call(routes.getPipeline, { pipeline: "api", project: SHOP })).pipeline.project).toBe(
      "Acme/Shop",
    );
    await push(repository.commit(), { repository: "ACME/shop" });
    await push(repository.commit(), { repositoryId: 1 });
    await serve({ [STORE]: repository.folder });
    await push(repository.commit(), { repository: STORE, repositoryId: 1 });
    expect((await runs()).map(({ project, revision }) => `${project} ${revision}`)).toEqual(
      [1, 2, 3, 4].map((revision) => `Acme/Shop ${revision}`),
    );
  });

  it("is the one that owns the slugs, where two spellings were stored", async () => {
    const { repository, control, push, runs } = await installation();
    await push(repository.commit(files("a")));
    await new Table(control, TableKeys.slugOwners).create("api", "Acme/Shop");
    await push(repository.commit(), { repositoryId: 1 });
    expect((await runs()).at(-1)?.project).toBe("Acme/Shop");
  });
});

it.each([1, 2, 3])("knows a repository although write %i of its first delivery failed", async (failing) => {
  const { repository, control, serve, push, runs } = await installation();
  const sha = repository.commit(files("a"));
  const { put } = control.records;
  let writes = 0;
  control.records.put = (...args) => (++writes === failing ? Promise.reject(new Error("Throttled")) : put(...args));
  await expect(push(sha, { repositoryId: 1 })).rejects.toThrow("Throttled");
  await push(sha, { repositoryId: 1 });
  await serve({ [STORE]: repository.folder });
  await push(repository.commit(), { repository: STORE, repositoryId: 1 });
  expect((await runs()).map(({ project }) => project)).toEqual([SHOP, SHOP]);
});
