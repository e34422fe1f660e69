import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, it } from "vitest";
import { NotFound } from "../../lib/base/errors.js";
import type { Source } from "../../lib/control/ports.js";
import type { Checkout } from "../../lib/step-kit/protocol.js";
import type { GitRepository } from "../support/git-repository.js";

const NAME = "acme/shop";
const BINARY = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));

/** `open` serves an empty repository under the name. `readFrom` reads a file out of a checkout, as a runner would. */
export function sourceContract(
  open: (name: string) => { source: Source; repository: GitRepository },
  readFrom: (checkout: Checkout, path: string) => Promise<string>,
) {
  let source: Source;
  let repo: GitRepository;
  const shas = { first: "", second: "", third: "", side: "", orphan: "" };
  const at = (sha: string, repository = NAME) => ({ kind: "commit" as const, repository, sha });

  beforeAll(() => {
    ({ source, repository: repo } = open(NAME));
    symlinkSync("apps/api", join(repo.folder, "link"));
    symlinkSync("../outside", join(repo.folder, "escape"));
    symlinkSync("loop", join(repo.folder, "loop"));
    shas.first = repo.commit({ "apps/api/main": "v1", "apps/web/é #?%": "odd", binary: BINARY, empty: "" }, "First");
    shas.second = repo.commit({ "apps/api/main": "v2" }, "Second\n\nWith a body");
    repo.git("tag", "-am", "Release", "v1");
    shas.third = repo.commit({}, "Third");
    shas.side = repo.git("commit-tree", "-m", "Side", "-p", shas.first, "HEAD:");
    shas.orphan = repo.git("commit-tree", "-m", "Orphan", "HEAD:");
    repo.git("branch", "feature/side#1", shas.side);
    repo.write({ "apps/api/main": "uncommitted" });
  });

  it("reads the files of a commit", async () => {
    const tree = await source.tree(at(shas.first));
    const text = async (path: string) => Buffer.from((await tree.read(path))!).toString();
    expect([await text("apps/api/main"), await text("apps/web/é #?%"), await text("empty")]).toEqual(["v1", "odd", ""]);
    expect(Buffer.from((await tree.read("binary"))!)).toEqual(BINARY);
    expect([await tree.read("apps"), await tree.read("nothing")]).toEqual([undefined, undefined]);
    expect(await Promise.all(["", "apps", "binary", "app", "binary/x"].map(tree.kind))).toEqual([
      "folder",
      "folder",
      "file",
      undefined,
      undefined,
    ]);
    expect(await Promise.all(["apps", "binary", "nothing"].map(tree.list))).toEqual([["api", "web"], [], []]);
    expect(await tree.files()).toEqual([
      "apps/api/main",
      "apps/web/é #?%",
      "binary",
      "empty",
      "escape",
      "link",
      "loop",
    ]);
  });

  it("follows a link only within the repository", async () => {
    const tree = await source.tree(at(shas.first));
    expect(Buffer.from((await tree.read("link/main"))!).toString()).toBe("v1");
    expect(await Promise.all(["escape", "loop", "../apps"].map(tree.kind))).toEqual([undefined, undefined, undefined]);
  });

  it("gives git's ids for content", async () => {
    const tree = await source.tree(at(shas.second));
    const paths = ["", "apps/api", "apps/api/main"];
    const expected = repo.git("rev-parse", ...paths.map((path) => `${shas.second}:${path}`)).split("\n");
    expect(await Promise.all([...paths, "nothing"].map(tree.contentId))).toEqual([...expected, undefined]);
  });

  it("finds the commit of a branch, tag or hash", async () => {
    expect(await source.commit(NAME, "v1")).toEqual({
      sha: shas.second,
      message: "Second\n\nWith a body",
      author: "tester",
    });
    expect((await source.commit(NAME, "feature/side#1")).sha).toBe(shas.side);
    expect((await source.commit("Acme/Shop", shas.first.slice(0, 8))).sha).toBe(shas.first);
  });

  it.each([
    ["first", "third", "ahead", ["Third", "Second\n\nWith a body"]],
    ["third", "first", "behind", []],
    ["second", "second", "identical", []],
    ["third", "side", "diverged", ["Side"]],
    ["third", "orphan", "diverged", ["Orphan"]],
  ] as const)("from %s, %s is %s", async (base, head, relation, messages) => {
    const found = await source.compare(NAME, shas[base], shas[head]);
    expect([found.relation, found.commits.map((commit) => commit.message)]).toEqual([relation, messages]);
  });

  it("checks out a commit", async () => {
    expect(await readFrom(await source.checkout(at(shas.first)), "apps/api/main")).toBe("v1");
    expect(await source.checkout({ kind: "none" })).toEqual({ kind: "empty" });
  });

  it("throws NotFound for what is not there", async () => {
    const missing = "1".repeat(40);
    const calls = [
      ...["nothing", "", "--all", "main..v1", "main~1"].map((ref) => () => source.commit(NAME, ref)),
      ...["acme/other", "acme/..", "shop"].map((name) => () => source.tree(at(shas.first, name))),
      () => source.tree(at(missing)),
      () => source.checkout(at(missing)),
      () => source.compare(NAME, missing, shas.first),
      () => source.releaseAsset(NAME, "v9", "app.zip"),
      () => source.tree({ kind: "snapshot", folder: repo.folder, tree: missing, sha: null }),
    ];
    for (const call of calls) await expect(call()).rejects.toThrow(NotFound);
  });
}
