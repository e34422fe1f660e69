import { execFileSync } from "node:child_process";
import { readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { sha256 } from "../../../lib/base/hash.js";
import type { Source } from "../../../lib/control/ports.js";
import { gitHubSource } from "../../../lib/integrations/github/source.js";
import { Files } from "../../../lib/language/pipeline/paths.js";
import { localSource } from "../../../lib/local/source/index.js";
import { openWorkingTree } from "../../../lib/local/source/working-tree.js";
import { LfsStore, lfsEndpoint } from "../../../lib/runner/workspace/lfs-store.js";
import type { RemoteCheckout } from "../../../lib/step-kit/protocol.js";
import { memoryStore } from "../../support/credential-store.js";
import { temporaryFolder } from "../../support/folders.js";
import { type GitRepository, gitRepository, plainGitEnv } from "../../support/git-repository.js";
import { type GitHubStandIn, startGitHubStandIn } from "../../support/github-stand-in.js";
import { runJob, shellWork, stepWork } from "../harness.js";

let github: GitHubStandIn;
beforeAll(async () => {
  github = await startGitHubStandIn();
  return github.close;
});

const at = (repository: string, sha: string) => ({ kind: "commit" as const, repository, sha });
const onGitHub = (allows: (name: string) => boolean = () => true) =>
  gitHubSource({ store: memoryStore(github.appCredentials), url: github.url }, allows);
const served = (repositories: Record<string, GitRepository>) =>
  localSource({
    home: temporaryFolder(),
    repositories: Object.fromEntries(Object.entries(repositories).map(([name, { folder }]) => [name, folder])),
  });

async function look(source: Source, ref: Parameters<Source["checkout"]>[0], script: string) {
  return runJob(shellWork([`{ ${script}; } > "$OUT/trace"`]), { checkout: await source.checkout(ref) });
}

/** Commits submodules that are not checked out. Each is its path, URL, commit and further settings. */
function commitWith(repository: GitRepository, ...submodules: string[][]): string {
  const sections = submodules.map(
    ([path, url, , more = ""]) => `[submodule "${path}"]\npath = ${path}\nurl = ${url}\n${more}\n`,
  );
  repository.write({ ".gitmodules": sections.join("") });
  repository.git("add", ".");
  repository.git(
    "update-index",
    "--add",
    ...submodules.flatMap(([path, , sha]) => ["--cacheinfo", `160000,${sha},${path}`]),
  );
  repository.git("commit", "-qm", "Submodules");
  return repository.git("rev-parse", "HEAD");
}

function lfsFile(repository: GitRepository, path: string, content: string, stored: string | null = content): void {
  const oid = sha256(content);
  repository.write({
    ".gitattributes": "*.png filter=lfs -text\n",
    [path]: `version https://git-lfs.github.com/spec/v1\noid sha256:${oid}\nsize ${content.length}\n`,
    ...(stored !== null && { [`.git/lfs/objects/${oid.slice(0, 2)}/${oid.slice(2, 4)}/${oid}`]: stored }),
  });
}

describe("a commit with nested submodules", () => {
  const repositories: Record<string, GitRepository> = {};
  let sha: string;
  beforeAll(() => {
    for (const name of ["shop", "theme", "fonts"]) repositories[`acme/${name}`] = github.addRepository(`acme/${name}`);
    const [shop, theme, fonts] = Object.values(repositories) as [GitRepository, GitRepository, GitRepository];
    theme.write({ "look.css": "look\n" });
    const themeSha = commitWith(theme, ["fonts", "../fonts", fonts.commit({ "a.ttf": "font\n" })]);
    theme.commit({ "look.css": "newer\n" });
    shop.write({ ".gitattributes": "*.bat eol=crlf\n*.id ident\n", "a.bat": "a\n", "a.id": "$Id$\n" });
    sha = commitWith(shop, ["site/theme", "../theme", themeSha], ["unused", "../gone", themeSha, "update = none"]);
    shop.git("branch", "deleted");
    shop.git("pack-refs", "--all");
    shop.git("tag", "-am", "One", "v1");
    shop.git("commit", "-qm", "Later", "--allow-empty");
    shop.git("branch", "-D", "deleted");
  });

  test("is what git clones, from GitHub and from a folder", async () => {
    const script = `find . -name .git -prune -o -type f -exec cksum {} + | sort; find . -name .git -type f | sort
      git for-each-ref; git status --porcelain; git submodule status --recursive | cut -c1-41`;
    const clone = temporaryFolder();
    const cloning = `git -c protocol.file.allow=always clone -q --recurse-submodules "$0" . 2> /dev/null; ${script}`;
    const expected = execFileSync("bash", ["-c", cloning, repositories["acme/shop"]!.folder], {
      cwd: clone,
      env: plainGitEnv,
    });
    expect(`${expected}`).toContain("site/theme/fonts/a.ttf");
    for (const source of [onGitHub(), served(repositories)]) {
      const job = await look(source, at("acme/shop", sha), script);
      expect([job.result.error, job.warnings, `${job.lines().join("\n")}\n`]).toEqual([undefined, [], `${expected}`]);
    }
  });

  test("is planned with its submodules' files, and else with their commits", async () => {
    const tree = await onGitHub().tree(at("acme/shop", sha));
    expect(Buffer.from((await tree.read("site/theme/fonts/a.ttf"))!).toString()).toBe("font\n");
    expect(await new Files(tree).matches("site/**/*.ttf")).toEqual(["site/theme/fonts/a.ttf"]);
    const closed = new Files(await onGitHub(() => false).tree(at("acme/shop", sha)));
    expect([await closed.matches("site/**/*.ttf"), await closed.matches("site/theme/fonts")]).toEqual([
      ["site/theme"],
      ["site/theme/fonts"],
    ]);
  });

  test("gets no token for a repository that is not allowed, names it, and builds nothing", async () => {
    const checkout = await onGitHub((name) => name !== "acme/theme").checkout(at("acme/shop", sha));
    const job = await runJob(shellWork(['ls -A site/theme > "$OUT/trace"']), { checkout });
    const gap = /The submodule site\/theme is empty. acme\/theme is not among the installation's `repositories`/;
    expect([job.result.status, job.lines(), job.warnings]).toEqual(["succeeded", [], [expect.stringMatching(gap)]]);
    expect(job.log).toMatch(gap);
    const produces: any = { kind: "bundle", blob: "bundle" };
    const work = stepWork("DEVRAMPS:BUNDLE:BUILD", { build_commands: ":", file_path: "a.bat" }, { produces });
    expect((await runJob(work, { checkout })).result).toMatchObject({
      status: "failed",
      error: expect.stringMatching(gap),
    });
  });

  test("is completed in a working tree that has not checked them out", async () => {
    const home = temporaryFolder();
    const clone = gitRepository(temporaryFolder());
    clone.git("pull", "-q", repositories["acme/shop"]!.folder, "main");
    clone.git("remote", "add", "origin", `${github.url}/acme/shop.git`);
    const working = await openWorkingTree(clone.folder, home);
    const unstored = await working.tree.contentId("site");
    const ref = await working.snapshot();
    expect([unstored, await working.tree.contentId("site")]).toEqual(
      Array(2).fill(clone.git("rev-parse", "HEAD:site")),
    );
    const source = localSource({ home, repositories: { "acme/theme": repositories["acme/theme"]!.folder } });
    const job = await look(source, ref, "cat site/theme/look.css");
    expect([job.lines(), job.warnings]).toEqual([["look"], [expect.stringContaining("site/theme/fonts is empty")]]);
  });
});

test("LFS files get their content, and those that cannot are named", async () => {
  const repository = github.addRepository("acme/art");
  for (const path of ['é "a".png', "copy.png"]) lfsFile(repository, path, "pixels\n");
  lfsFile(repository, "lost.png", "lost\n", null);
  lfsFile(repository, "raw/unwanted.png", "unwanted\n", null);
  const ref = at("acme/art", repository.commit({ ".lfsconfig": "[lfs]\nfetchexclude = raw\n" }));
  for (const source of [onGitHub(), served({ "acme/art": repository })]) {
    const job = await look(source, ref, "git status --porcelain; git reset -q --hard; cat é*.png copy.png");
    expect([job.lines(), job.warnings]).toEqual([
      ["pixels", "pixels"],
      [expect.stringContaining("These Git LFS files hold only their pointers: lost.png. ")],
    ]);
  }
  lfsFile(repository, "copy.png", "pixels\n", "damaged\n");
  expect((await look(served({ "acme/art": repository }), ref, ":")).log).toMatch(/copy\.png.* has another hash/);
});

test("a new token that is refused at first is tried again for a submodule and for LFS content", async () => {
  const [outer, inner] = [github.addRepository("acme/outer"), github.addRepository("acme/inner")];
  lfsFile(outer, "a.png", "pixels\n");
  const innerSha = inner.commit({ file: "text\n" });
  const sha = commitWith(outer, ["inner", "../inner", innerSha]);
  const source = onGitHub();
  const checkout = (await source.checkout(at("acme/outer", sha))) as RemoteCheckout;
  onTestFinished(() => void github.replicationLag.splice(0));
  github.replicationLag.push(404);
  const young = async (name: string, ref: string) => (await source.checkout(at(name, ref))) as RemoteCheckout;
  // In this order, no call of the API uses either token first.
  const [forLfs, forGit] = [await young("acme/outer", sha), await young("acme/inner", innerSha)];

  const store = new LfsStore(temporaryFolder(), new AbortController().signal);
  const oid = sha256("pixels\n");
  const [job] = await Promise.all([
    runJob(shellWork(["cat inner/file"]), { checkout: { ...checkout, submodules: { inner: forGit } } }),
    store.download(lfsEndpoint(forLfs.url)!, forLfs, [{ oid, size: 7 }]),
  ]);
  expect([job.result.error, job.log]).toEqual([undefined, expect.stringMatching(/not found.*text\n$/s)]);
  expect([store.refusal, readFileSync(store.fileOf(oid), "utf8")]).toEqual([undefined, "pixels\n"]);
});

describe("a working tree", () => {
  async function lookAtFolder(folder: string, script: string) {
    const home = temporaryFolder();
    const ref = await (await openWorkingTree(folder, home)).snapshot();
    return look(localSource({ home, repositories: {} }), ref, script);
  }

  test("in a subfolder has the LFS files that the repository's attributes name", async () => {
    const repository = gitRepository(temporaryFolder());
    lfsFile(repository, "shop/é.png", "pixels\n");
    lfsFile(repository, "shop/lost.png", "lost\n", null);
    lfsFile(repository, "shop/raw/unwanted.png", "unwanted\n", null);
    lfsFile(repository, "shop/sample.txt", "pixels\n");
    repository.commit({ ".lfsconfig": "[lfs]\nfetchexclude = shop/raw\n", "shop/.slipway/a/blueprint.yaml": "" });
    const job = await lookAtFolder(join(repository.folder, "shop"), "cat é.png; head -c 7 sample.txt; echo");
    expect([job.lines(), job.warnings]).toEqual([
      ["pixels", "version"],
      [expect.stringContaining("hold only their pointers: lost.png. ")],
    ]);
  });

  test("has its submodules' LFS files, and is clean to a job's git if it is clean", async () => {
    const [theme, shop] = [gitRepository(temporaryFolder()), gitRepository(temporaryFolder())];
    lfsFile(theme, "a.png", "pixels\n");
    theme.commit();
    shop.git("-c", "protocol.file.allow=always", "submodule", "add", "-q", theme.folder, "site/theme");
    shop.git("config", "filter.upper.clean", "tr a-z A-Z");
    shop.commit({ ".gitattributes": "*.bat eol=crlf\n*.up filter=upper\n", "a.bat": "a\r\n", "a.up": "low\n" });
    const script = "cat site/theme/a.png a.bat a.up; git status --porcelain; echo b >> a.bat; git diff --name-only";
    const job = await lookAtFolder(shop.folder, script);
    expect([job.result.error, job.lines(), job.warnings]).toEqual([undefined, ["pixels", "a\r", "low", "a.bat"], []]);
    shop.write({ "a.up": "edited\n" });
    expect((await lookAtFolder(shop.folder, "git status --porcelain a.up")).lines()).toEqual(["M  a.up"]);
  });
});

test("a watched path's id covers what its links lead to, and is git's own where there is none", async () => {
  const repository = gitRepository(temporaryFolder());
  repository.write({ "app/main": "", "common/rates.ts": "1", "deep/b.ts": "1", "plain/a": "", "(shop)/[id]/a.ts": "" });
  const links = { "app/common": "../common", "common/deep": "../deep", "deep/loop": "../common", "app/out": "/etc" };
  for (const [path, target] of Object.entries(links)) symlinkSync(target, join(repository.folder, path));
  const source = served({ "acme/links": repository });
  const filesAfter = async (changes: Record<string, string>) =>
    new Files(await source.tree(at("acme/links", repository.commit(changes))));
  const [first, unrelated, behind] = [
    await filesAfter({}),
    await filesAfter({ other: "" }),
    await filesAfter({ "deep/b.ts": "2" }),
  ];
  const onDisk = new Files((await openWorkingTree(repository.folder, temporaryFolder())).tree);
  expect(await unrelated.contentId("app")).toBe(await first.contentId("app"));
  expect(await behind.contentId("app")).not.toBe(await first.contentId("app"));
  expect(await onDisk.contentId("app")).toBe(await behind.contentId("app"));
  expect(await first.contentId("plain")).toBe(repository.git("rev-parse", "HEAD:plain"));
  expect(await first.matches("app/**/*.ts")).toEqual(["app/common/deep/b.ts", "app/common/rates.ts"]);
  expect(await first.matches("(shop)/[id]/**/*.ts")).toEqual(["(shop)/[id]/a.ts"]);
});
