import { chmodSync, existsSync, readdirSync, rmSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, describe, expect, it, vi } from "vitest";
import type { SourceRef } from "../../../lib/control/model/source.js";
import { localSource } from "../../../lib/local/source/index.js";
import { pruneSnapshots } from "../../../lib/local/source/snapshots.js";
import { openWorkingTree } from "../../../lib/local/source/working-tree.js";
import { temporaryFolder } from "../../support/folders.js";
import { gitRepository, writeFiles } from "../../support/git-repository.js";

type Snapshot = Extract<SourceRef, { kind: "snapshot" }>;

function setUp(...initOptions: string[]) {
  const base = temporaryFolder();
  const home = join(base, "home");
  const repo = gitRepository(join(base, "repo"), ...initOptions);
  const source = localSource({ home, repositories: {} });
  const open = (folder = repo.folder) => openWorkingTree(folder, home);
  const snapshot = async (folder?: string) => (await (await open(folder)).snapshot()) as Snapshot;
  const contentOf = async (ref: Snapshot) => {
    const tree = await source.tree(ref);
    const paths = (await tree.files()) ?? [];
    const texts = await Promise.all(paths.map(async (path) => Buffer.from((await tree.read(path)) ?? []).toString()));
    return Object.fromEntries(paths.map((path, index) => [path, texts[index]]));
  };
  return { base, home, repo, source, open, snapshot, contentOf };
}

afterEach(() => vi.unstubAllEnvs());

describe("opening a working tree", () => {
  it("finds the top level, branch and commit from a subfolder", async () => {
    const { repo, open } = setUp();
    const sha = repo.commit({ "src/a": "1" }, "Subject\n\nBody");
    repo.git("switch", "-qc", "feature/é");
    expect({ ...(await open(join(repo.folder, "src"))) }).toMatchObject({
      root: repo.folder,
      inRepository: true,
      branch: "feature/é",
      commit: { sha, message: "Subject\n\nBody", author: "tester" },
    });
  });

  it("takes the nearest folder with a pipeline as the root, under the repository's ignore rules", async () => {
    const { repo, open, snapshot, contentOf } = setUp();
    const pipeline = ".slipway/api/pipeline.yaml";
    const sha = repo.commit({
      ".gitignore": "*.log\nscratch/\n",
      [pipeline]: "outer",
      [`shop/${pipeline}`]: "inner",
      "shop/src/a": "1",
      "shop/src/a.log": "ignored",
      "tools/.devramps/credentials.json": "no pipeline",
      [`scratch/${pipeline}`]: "ignored by the repository",
    });
    const inside = join(repo.folder, "shop", "src");
    expect({ ...(await open(inside)) }).toMatchObject({ root: join(repo.folder, "shop"), commit: { sha } });
    expect(await contentOf(await snapshot(inside))).toEqual({ [pipeline]: "inner", "src/a": "1" });
    expect((await open(join(repo.folder, "tools"))).root).toBe(repo.folder);
    expect(Object.keys(await contentOf(await snapshot(join(repo.folder, "scratch"))))).toEqual([pipeline]);
  });

  it("finds a project from inside it without git, and never one beyond the repository", async () => {
    const { base, repo, open } = setUp();
    writeFiles(base, { ".devramps/api/pipeline.yml": "", "plain/a": "" });
    expect((await open(join(base, "plain"))).root).toBe(base);
    expect((await open()).root).toBe(repo.folder);
  });

  it("handles no commits, a detached HEAD and a linked worktree", async () => {
    const { base, repo, source, open, snapshot } = setUp();
    expect({ ...(await open()) }).toMatchObject({ branch: "main", commit: null });
    expect((await snapshot()).sha).toBeNull();
    const sha = repo.commit({ a: "1" });
    repo.git("worktree", "add", "-qb", "side", join(base, "linked"));
    repo.git("switch", "-q", "--detach");
    expect({ ...(await open()) }).toMatchObject({ branch: "HEAD", commit: { sha } });
    expect((await open(join(base, "linked"))).branch).toBe("side");
    expect(await source.checkout(await snapshot(join(base, "linked")))).toMatchObject({
      sha,
      objectFolders: expect.arrayContaining([join(repo.folder, ".git", "objects")]),
    });
  });

  it("reads files without git, and says when git is what is missing", async () => {
    const { repo, open } = setUp();
    repo.commit({ "src/a": "1" });
    vi.stubEnv("PATH", "");
    const { tree, branch } = await open();
    expect([branch, await tree.list(""), await tree.kind("src"), await tree.kind("src/a/b")]).toEqual([
      "main",
      ["src"],
      "folder",
      undefined,
    ]);
    expect(await tree.read("src/a")).toEqual(Buffer.from("1"));
    expect(await tree.kind("../repo/../")).toBeUndefined();
    await expect(tree.contentId("src")).rejects.toThrow(/needs git/);
  });

  it("names a folder that is not there", async () => {
    const { base, open } = setUp();
    await expect(open(join(base, "nowhere"))).rejects.toThrow(/There is no folder .*nowhere/);
  });
});

describe("content ids", () => {
  it("are git's own, with or without a snapshot, and need no home", async () => {
    const { home, repo, open, snapshot } = setUp();
    repo.write({ "a/x": "1", "a.b": "2", a0: "3", "tab\there/new\nline": "4", '-"é" *': "5", run: "6" });
    repo.write({ large: Buffer.alloc(9 * 1024 * 1024) });
    chmodSync(join(repo.folder, "run"), 0o755);
    symlinkSync("a/x", join(repo.folder, "link"));
    if (process.platform === "linux") writeFileSync(Buffer.from(`${repo.folder}/a/\xff`, "latin1"), "7");
    const { tree } = await open();
    const ids = [await tree.contentId(""), await tree.contentId("a"), await tree.contentId("link")];
    expect(existsSync(home)).toBe(false);
    expect((await snapshot()).tree).toBe(ids[0]);
    repo.commit();
    expect(ids).toEqual(repo.git("rev-parse", "HEAD:", "HEAD:a", "HEAD:a/x").split("\n"));
  });

  it("describe the snapshot once there is one", async () => {
    const { repo, open } = setUp();
    repo.write({ a: "1" });
    const working = await open();
    const { tree } = (await working.snapshot()) as Snapshot;
    repo.write({ a: "edited since" });
    expect(await working.tree.contentId("")).toBe(tree);
  });
});

describe("a snapshot", () => {
  it("holds uncommitted and untracked files, and not ignored or deleted ones", async () => {
    const { repo, snapshot, contentOf } = setUp();
    repo.commit({ edited: "old", deleted: "x", "tracked.log": "kept" });
    repo.write({ edited: "new", deleted: null, untracked: "u", ".gitignore": "*.log", "debug.log": "no" });
    repo.write({ ".git/info/exclude": "private", private: "no" });
    expect(await contentOf(await snapshot())).toEqual({
      ".gitignore": "*.log",
      edited: "new",
      "tracked.log": "kept",
      untracked: "u",
    });
  });

  it("follows each kind of change, even within one second", async () => {
    const { repo, open, snapshot, contentOf } = setUp();
    repo.commit({ same: "1", file: "f", "folder/a": "a", "linked/a": "l" });
    repo.write({ "later.tmp": "t" });
    await snapshot();
    repo.write({ file: null, folder: null, linked: null });
    repo.write({ same: "2", "file/a": "now a folder", folder: "now a file", ".gitignore": "*.tmp" });
    symlinkSync("file", join(repo.folder, "linked"));
    const second = await snapshot();
    expect(await contentOf(second)).toEqual({
      ".gitignore": "*.tmp",
      "file/a": "now a folder",
      folder: "now a file",
      linked: "",
      same: "2",
    });
    expect(await (await open()).tree.contentId("")).toBe(second.tree);
  });

  it("works outside git, and leaves out a home inside the folder", async () => {
    const folder = temporaryFolder();
    writeFiles(folder, { a: "1", ".gitignore": "out", "out/b": "2", "state/database": "3" });
    const working = await openWorkingTree(folder, join(folder, "state"));
    expect({ ...working }).toMatchObject({ inRepository: false, branch: "main", commit: null });
    expect(await working.snapshot()).toEqual(await working.snapshot());
    expect(await working.tree.files()).toEqual([".gitignore", "a"]);
  });

  it("takes in submodules and nested repositories", async () => {
    const { repo, snapshot, contentOf } = setUp();
    const module = gitRepository(join(repo.folder, "module"));
    module.commit({ m: "old", ".gitignore": "built" });
    repo.commit();
    module.write({ m: "new", built: "no" });
    gitRepository(join(repo.folder, "vendor", "nested")).write({ n: "n" });
    expect(await contentOf(await snapshot())).toEqual({
      "module/.gitignore": "built",
      "module/m": "new",
      "vendor/nested/n": "n",
    });
  });

  it("keeps the bytes on disk, whatever the filters and line endings", async () => {
    const { base, repo, snapshot, contentOf } = setUp();
    const files = { ".gitattributes": "* text=auto ident\n*.big filter=up\n", crlf: "a\r\n$Id: 1 $", "x.big": "abc" };
    writeFiles(base, { gitconfig: '[core]\nautocrlf = true\n[filter "up"]\nclean = tr a-z A-Z\n' });
    repo.git("config", "filter.up.clean", "tr a-z A-Z");
    repo.commit(files);
    vi.stubEnv("GIT_CONFIG_GLOBAL", join(base, "gitconfig"));
    expect(await contentOf(await snapshot())).toEqual(files);
  });

  it("touches nothing in the repository, even from inside a git hook", async () => {
    const { repo, snapshot } = setUp();
    repo.commit({ a: "1", b: "2" });
    repo.write({ a: "changed", c: "3" });
    const times = () =>
      readdirSync(repo.folder, { recursive: true }).map((path) => [
        path,
        statSync(join(repo.folder, `${path}`)).ctimeMs,
      ]);
    const before = times();
    vi.stubEnv("GIT_INDEX_FILE", join(repo.folder, ".git", "index"));
    vi.stubEnv("GIT_OBJECT_DIRECTORY", join(repo.folder, ".git", "objects"));
    await snapshot();
    expect(times()).toEqual(before);
  });

  it("outlives its repository", async () => {
    const { repo, source, snapshot, contentOf } = setUp();
    repo.commit({ a: "1" });
    const ref = await snapshot();
    rmSync(repo.folder, { recursive: true });
    expect(await contentOf(ref)).toEqual({ a: "1" });
    expect(await source.checkout(ref)).toMatchObject({ tree: ref.tree, sha: null });
  });

  it("comes without history from a SHA-256 repository", async () => {
    const { repo, source, snapshot, contentOf } = setUp("--object-format=sha256");
    repo.commit({ a: "1" });
    const ref = await snapshot();
    expect(await contentOf(ref)).toEqual({ a: "1" });
    expect(await source.checkout(ref)).toMatchObject({ sha: null });
  });

  it("can be taken many times at once", async () => {
    const { repo, snapshot } = setUp();
    for (const content of ["first", "second"]) {
      repo.commit({ a: content, "b/c": content });
      const refs = await Promise.all(Array.from({ length: 6 }, () => snapshot()));
      expect(new Set(refs.map((ref) => ref.tree))).toEqual(new Set([repo.git("rev-parse", "HEAD:")]));
    }
  });
});

describe("pruning", () => {
  it("frees only old snapshots that are neither kept nor a folder's last", async () => {
    const { home, repo, source, snapshot, contentOf } = setUp();
    const refs: Snapshot[] = [];
    repo.commit({ a: "freed" });
    for (const a of ["freed", "kept", "last"]) {
      repo.write({ a });
      refs.push(await snapshot());
    }
    const [freed, kept, last] = refs as [Snapshot, Snapshot, Snapshot];
    await pruneSnapshots(home, []);
    expect(await contentOf(freed)).toEqual({ a: "freed" });

    await pruneSnapshots(home, [kept.tree], Date.now() + 86_400_000);
    expect([await contentOf(kept), await contentOf(last)]).toEqual([{ a: "kept" }, { a: "last" }]);
    await expect(source.checkout(freed)).rejects.toThrow(/no longer kept/);
    const stored = repo.git(
      `--git-dir=${home}/source/snapshots.git`,
      "cat-file",
      "--batch-all-objects",
      "--batch-check",
    );
    expect([stored.includes(kept.tree), stored.includes(freed.tree)]).toEqual([true, false]);
    expect(await snapshot()).toEqual(last);
  });
});
