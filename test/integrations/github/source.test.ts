import { execFile } from "node:child_process";
import { buffer } from "node:stream/consumers";
import { promisify } from "node:util";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { UserError } from "../../../lib/base/errors.js";
import { MINUTE } from "../../../lib/base/time.js";
import { apiUrl } from "../../../lib/integrations/github/client.js";
import { gitHubSource } from "../../../lib/integrations/github/source.js";
import type { Checkout } from "../../../lib/step-kit/protocol.js";
import { sourceContract } from "../../contracts/source.js";
import { memoryStore } from "../../support/credential-store.js";
import { temporaryFolder } from "../../support/folders.js";
import { gitRepository, plainGitEnv } from "../../support/git-repository.js";
import { type GitHubStandIn, startGitHubStandIn } from "../../support/github-stand-in.js";
import { skippedTime } from "./skipped-time.js";

async function readFrom(checkout: Checkout, path: string): Promise<string> {
  if (checkout.kind !== "remote") throw new Error(`Expected a remote checkout, not ${checkout.kind}`);
  const clone = gitRepository(temporaryFolder());
  const url = Object.assign(new URL(checkout.url), { username: "x-access-token", password: checkout.token });
  await promisify(execFile)("git", ["fetch", "--depth=1", url.href, checkout.sha], {
    cwd: clone.folder,
    env: plainGitEnv,
  });
  return clone.git("show", `${checkout.sha}:${path}`);
}

describe.each(["appCredentials", "tokenCredentials"] as const)("the GitHub source, with %s", (credentials) => {
  let github: GitHubStandIn;
  beforeAll(async () => {
    github = await startGitHubStandIn();
    return github.close;
  });
  sourceContract(
    (name) => ({
      repository: github.addRepository(name),
      source: gitHubSource({ store: memoryStore(github[credentials]), url: github.url }),
    }),
    readFrom,
  );
});

describe("on GitHub", () => {
  let github: GitHubStandIn;
  beforeAll(async () => {
    github = await startGitHubStandIn();
  });
  afterAll(() => github.close());

  function setUp(name: string) {
    const repo = github.addRepository(name);
    const sha = repo.commit({ "a/b/c": "deep", "d/e": "other" });
    const store = memoryStore(github.appCredentials);
    github.requests.length = 0;
    return {
      repo,
      store,
      ref: { kind: "commit" as const, repository: name, sha },
      source: gitHubSource({ store, url: github.url }),
    };
  }

  it("a tree that is too large to list is read a folder at a time", async () => {
    const { repo, ref, source } = setUp("acme/huge");
    repo.treeLimit = 2;
    const tree = await source.tree(ref);
    expect(Buffer.from((await tree.read("d/e"))!).toString()).toBe("other");
    expect(await tree.contentId("a/b")).toBe(repo.git("rev-parse", "HEAD:a/b"));
    expect(await tree.files()).toBeUndefined();
  });

  it("a second push costs two requests and its changed files", async () => {
    const { repo, ref, source } = setUp("acme/thrifty");
    const readAll = async (sha: string) => Promise.all(["a/b/c", "d/e"].map((await source.tree({ ...ref, sha })).read));
    await readAll(ref.sha);
    github.requests.length = 0;
    await readAll(repo.commit({ "d/e": "changed" }));
    expect(github.requests).toHaveLength(3);
  });

  it("each checkout has a new token, which reads one repository", async () => {
    const { ref, source } = setUp("acme/one");
    const other = setUp("acme/two").ref;
    const [first, second] = [await source.checkout(ref), await source.checkout(ref)] as any[];
    expect(first.token).not.toBe(second.token);
    expect(github.tokens.get(first.token)).toEqual({ repositories: ["one"], permissions: { contents: "read" } });
    const elsewhere = { ...first, url: `${github.url}/acme/two.git`, sha: other.sha };
    await expect(readFrom(elsewhere, "d/e")).rejects.toThrow(/not found/);
  });

  it("reading goes on after the App is installed again", async () => {
    const { ref, source } = setUp("acme/again");
    const time = skippedTime();
    await source.tree(ref);
    time.skip(MINUTE);
    github.installationId += 1;
    for (const token of github.tokens.keys()) if (token !== github.token) github.tokens.delete(token);
    expect((await source.commit(ref.repository, "main")).sha).toBe(ref.sha);
  });

  it("a release's file streams unchanged, whatever its content type", async () => {
    const { repo, source } = setUp("acme/released");
    const bytes = Buffer.from('{ "spaced":  1 }\n');
    repo.releases["app/v1"] = { "app.json": bytes };
    expect(await buffer(await source.releaseAsset("acme/released", "app/v1", "app.json"))).toEqual(bytes);
    await expect(source.releaseAsset("acme/released", "app/v1", "app.zip")).rejects.toThrow(/Its files: app.json/);
  });

  it("a passing fault is retried, and a rate limit is not blamed on the user", async () => {
    const { ref, source } = setUp("acme/flaky");
    github.failures.push({ status: 502 });
    expect((await source.commit(ref.repository, "main")).sha).toBe(ref.sha);
    github.failures.push({ status: 403, message: "API rate limit exceeded" });
    const error = await source.commit(ref.repository, "main").catch((thrown) => thrown);
    expect(error.message).toMatch(/rate limit/);
    expect(error).not.toBeInstanceOf(UserError);
  });

  it("missing, unreadable and wrong credentials are each named, and never quoted", async () => {
    const { ref, store, source } = setUp("acme/locked");
    const failureWith = async (text: string) => {
      await store.write(text);
      return source.tree(ref).then(String, (error) => JSON.stringify([error.message, error]));
    };
    expect(await failureWith("{}")).toMatch(/not connected/);
    for (const [text, cause] of [
      ["hunter2", /cannot be read/],
      ['{"kind":"token","token":"hunter2","webhookSecret":"s"}', /401: Bad credentials/],
    ] as const) {
      expect(await failureWith(text)).toMatch(cause);
      expect(await failureWith(text)).not.toContain("hunter2");
    }
  });
});

it.each([
  [undefined, "https://api.github.com"],
  ["https://acme.ghe.com/", "https://api.acme.ghe.com"],
  ["https://git.example.com", "https://git.example.com/api/v3"],
])("the API of %s is at %s", (url, expected) => expect(apiUrl({ url })).toBe(expected));
