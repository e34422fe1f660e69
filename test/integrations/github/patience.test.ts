import { beforeAll, expect, it, vi } from "vitest";
import { errorResponse } from "../../../lib/api/errors.js";
import { NotFound, UserError } from "../../../lib/base/errors.js";
import { HOUR, MINUTE, SECOND } from "../../../lib/base/time.js";
import { gitHubSource } from "../../../lib/integrations/github/source.js";
import { memoryStore } from "../../support/credential-store.js";
import { type GitHubStandIn, startGitHubStandIn } from "../../support/github-stand-in.js";
import { skippedTime } from "./skipped-time.js";

let github: GitHubStandIn;
let sha: string;
beforeAll(async () => {
  github = await startGitHubStandIn();
  sha = github.addRepository("acme/shop").commit();
  return github.close;
});

function setUp(credentials: "appCredentials" | "tokenCredentials" = "appCredentials") {
  Object.assign(github, { requests: [], failures: [], replicationLag: [] });
  const source = gitHubSource({ store: memoryStore(github[credentials]), url: github.url });
  const read = (ref = "main"): Promise<any> =>
    source.commit("acme/shop", ref).then(
      (commit) => commit.sha,
      (error) => error,
    );
  return { time: skippedTime(), read };
}

const minted = () => github.requests.filter((request) => request.endsWith("/access_tokens")).length;

it.each([[[401, 401]], [[403]], [[404]], [[401, 404, 404, 403]]] as (401 | 403 | 404)[][][])(
  "a new token that is first refused with %j is tried again, and not replaced",
  async (lag) => {
    const { read } = setUp();
    github.replicationLag = lag;
    expect([await read(), minted()]).toEqual([sha, 1]);
  },
);

it("a token that takes longer than a request may is not blamed on the user, and is kept", async () => {
  const { read, time } = setUp();
  const start = time.now();
  github.replicationLag = Array(8).fill(404);
  const error = await read();
  expect(error.message).toMatch(/new token/);
  expect(error).not.toBeInstanceOf(UserError);
  expect(time.now() - start).toBeLessThan(15 * SECOND);
  expect([await read(), minted()]).toEqual([sha, 1]);
});

it("a branch that is really missing is not waited for", async () => {
  const { read, time } = setUp();
  const start = time.now();
  expect(await read("gone")).toBeInstanceOf(NotFound);
  expect(time.now()).toBe(start);
});

const inAnHour = () => String(Math.ceil((Date.now() + HOUR) / SECOND));
const left = (remaining: number) => ({ "x-ratelimit-remaining": `${remaining}`, "x-ratelimit-reset": inAnHour() });

it.each([
  ["appCredentials", 403, "API rate limit exceeded", () => left(0), HOUR],
  ["appCredentials", 429, "Slow down", () => ({ ...left(9), "retry-after": "120" }), 2 * MINUTE],
  ["tokenCredentials", 403, "You have exceeded a secondary rate limit", () => left(9), MINUTE],
] as const)(
  "with %s, nothing is sent after %i %s until its time",
  async (credentials, status, message, headers, wait) => {
    const { read, time } = setUp(credentials);
    await read();
    github.requests.length = 0;
    github.failures.push({ status, message, headers: headers() });
    const error = await read();
    expect(error).not.toBeInstanceOf(UserError);
    expect(error.until - time.now()).toBeGreaterThanOrEqual(wait);
    time.skip(wait - SECOND);
    expect((await read()).message).toMatch(/GitHub's rate limit lasts until 20\d\d-/);
    expect(github.requests).toHaveLength(1);
    time.skip(MINUTE);
    expect(await read()).toBe(sha);
  },
);

it("a limit that comes straight back is waited for twice as long", async () => {
  const { read, time } = setUp("tokenCredentials");
  for (const minutes of [1, 2, 4]) {
    github.failures.push({ status: 429 });
    expect((await read()).until - time.now()).toBe(minutes * MINUTE);
    time.skip(minutes * MINUTE);
  }
});

it.each(["head", "body"] as const)("a GitHub that hangs in its %s is asked once, and is named", async (stalled) => {
  const { read, time } = setUp("tokenCredentials");
  github.failures.push({ status: 200, stalled });
  let error: unknown;
  void read().then((outcome) => {
    error = outcome;
  });
  await vi.waitFor(() => expect(github.requests).toHaveLength(1), { interval: 5, timeout: 20_000 });
  const hasEnded = () => {
    time.expire();
    return error;
  };
  await vi.waitUntil(hasEnded, { interval: 5, timeout: 20_000 });
  const response = errorResponse(error);
  expect([response.status, await response.text()]).toEqual([503, expect.stringContaining("GitHub did not answer")]);
  expect(github.requests).toHaveLength(1);
});
