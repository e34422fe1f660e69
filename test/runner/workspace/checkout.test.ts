import { chmodSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import type { Checkout } from "../../../lib/step-kit/protocol.js";
import { temporaryFolder } from "../../support/folders.js";
import { type GitRepository, gitRepository } from "../../support/git-repository.js";
import { startGitHubStandIn } from "../../support/github-stand-in.js";
import { type JobOptions, runJob, shellWork, stepWork } from "../harness.js";

const look = (script: string, checkout: Checkout, options?: JobOptions) =>
  runJob(shellWork([`{ ${script}; } > "$OUT/trace"`]), { checkout, ...options });

describe("a local checkout", () => {
  function local(repository: GitRepository, sha: string | null): Checkout {
    const tree = repository.git("rev-parse", "HEAD^{tree}");
    return { kind: "local", objectFolders: [join(repository.folder, ".git/objects")], tree, sha };
  }

  /** Not by times: git touches a borrowed object when a job's own commit would write the same one. */
  const fingerprint = (folder: string) =>
    readdirSync(folder, { recursive: true }).map((path) => `${path} ${statSync(join(folder, `${path}`)).size}`);

  test.each(["sha1", "sha256"])(
    "is a repository of its own, with modes, links, history and tags (%s)",
    async (format) => {
      const repository = gitRepository(temporaryFolder(), `--object-format=${format}`);
      repository.commit({ "bin/tool": "echo ran\n", ".gitattributes": "*.txt text eol=crlf\n", "a.txt": "lf\n" });
      repository.git("tag", "v1");
      chmodSync(join(repository.folder, "bin/tool"), 0o755);
      symlinkSync("bin/tool", join(repository.folder, "link"));
      const sha = repository.commit();
      const before = fingerprint(repository.folder);

      const job = await look(
        `./link; readlink link; cat a.txt; git rev-parse HEAD; git describe --tags --abbrev=0; git status --porcelain
       echo new > a.txt; git -c user.name=a -c user.email=a@example.com commit -qam more; git tag v2`,
        local(repository, sha),
      );
      expect([job.result.status, job.lines()]).toEqual(["succeeded", ["ran", "bin/tool", "lf\r", sha, "v1"]]);
      expect(fingerprint(repository.folder)).toEqual(before);
    },
  );

  test("has the tree's files, whatever its HEAD holds and whether or not there is one", async () => {
    const repository = gitRepository(temporaryFolder());
    const old = repository.commit({ changed: "old\n", removed: "" });
    repository.commit({ changed: "new\n", removed: null });
    const script = "cat changed; ls; git status --porcelain";
    expect((await look(script, local(repository, old))).lines()).toEqual([
      "new",
      "changed",
      "M  changed",
      "D  removed",
    ]);
    expect((await look(script, local(repository, null))).lines()).toEqual(["new", "changed", "A  changed"]);
  });

  test("takes one git process, and has the refs that git lists, packed or loose", async () => {
    const repository = gitRepository(temporaryFolder());
    repository.commit({ file: "old\n" });
    repository.git("tag", "--annotate", "--message=v1", "v1");
    repository.git("update-ref", "refs/remotes/fork/main", "HEAD");
    repository.git("update-ref", "refs/notes/other", "HEAD");
    repository.git("pack-refs", "--all");
    const sha = repository.commit({ file: "new\n" });
    repository.git("branch", "fix/größe");
    repository.git("symbolic-ref", "refs/remotes/fork/HEAD", "refs/remotes/fork/main");
    repository.git("symbolic-ref", "refs/remotes/gone/HEAD", "refs/remotes/gone/main");
    writeFileSync(join(repository.folder, ".git/refs/heads/busy.lock"), `${sha}\n`);

    const list = ["for-each-ref", "--format=%(objectname)%(refname)"];
    const trace = join(temporaryFolder(), "git");
    const checkout = { ...local(repository, sha), verbatim: true };
    const script = `unset GIT_TRACE; git ${list[0]} '${list[1]}' | grep -v /origin/`;
    const job = await look(script, checkout, { machine: { env: { GIT_TRACE: trace } } });
    expect(job.lines()).toEqual(repository.git(...list, "refs/heads", "refs/remotes", "refs/tags").split("\n"));
    expect(readFileSync(trace, "utf8").match(/(?<=built-in: git )\S+/g)).toEqual(["read-tree"]);
  });

  test("is each job's own", async () => {
    const repository = gitRepository(temporaryFolder());
    const checkout = local(repository, repository.commit({ file: "fresh\n" }));
    const script = "git diff-index --quiet HEAD; cat file; echo spoil > file; git status --porcelain";
    const first = await Promise.all([1, 2, 3].map(() => look(script, checkout)));
    const jobs = [...first, await look(script, checkout)];
    expect(jobs.map((job) => job.lines())).toEqual(Array(4).fill(["fresh", " M file"]));
  });

  test("of a shallow clone knows where its history ends", async () => {
    const origin = gitRepository(temporaryFolder());
    origin.commit();
    const sha = origin.commit();
    const clone = gitRepository(temporaryFolder());
    clone.git("pull", "--depth=1", `file://${origin.folder}`, "main");
    expect((await look("git log --format=%H", local(clone, sha))).lines()).toEqual([sha]);
  });

  test("whose objects are gone fails the job", async () => {
    const { result } = await look(":", {
      kind: "local",
      objectFolders: [temporaryFolder()],
      tree: "1".repeat(40),
      sha: null,
    });
    expect(result.error).toMatch(/could not be checked out/);
  });
});

describe("a remote checkout", () => {
  async function hosted() {
    const github = await startGitHubStandIn();
    onTestFinished(() => github.close());
    const repository = github.addRepository("acme/shop");
    repository.commit({ version: "1\n" });
    repository.git("tag", "v1");
    const sha = repository.commit({ version: "2\n" });
    repository.commit({ version: "3\n" });
    return { kind: "remote", url: `${github.url}/acme/shop.git`, sha, token: github.token } as const;
  }

  test("has the commit and its history, and the token is in no file, variable or command line", async () => {
    const checkout = await hosted();
    const bin = temporaryFolder();
    writeFileSync(join(bin, "git"), '#!/bin/sh\necho "$@" >> "$OUT/commands"\nPATH=${PATH#*:} exec git "$@"\n', {
      mode: 0o755,
    });
    const job = await look(
      'cat version; git describe --tags --abbrev=0; { env; cat .git/config .git/FETCH_HEAD "$OUT/commands"; } > "$OUT/all"',
      checkout,
      { machine: { env: { PATH: `${bin}:${process.env.PATH}` } } },
    );
    expect(job.lines()).toEqual(["2", "v1"]);
    expect(job.lines("all").join()).toContain("fetch --quiet");
    expect(job.lines("all").join()).not.toMatch(new RegExp(`${checkout.token}|Authorization: Basic`));
  });

  test("has the history for a pipeline's script too", async () => {
    const work = stepWork("SLIPWAY:SCRIPT:RUN", { commands: "git rev-list --count HEAD" });
    expect((await runJob(work, { checkout: await hosted() })).log).toBe("2\n");
  });

  test("with a wrong token fails with git's reason", async () => {
    const job = await look(":", { ...(await hosted()), token: "expired-token" });
    expect(job.result.error).toMatch(/could not be checked out: .*fatal/s);
  });
});
