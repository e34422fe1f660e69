import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { chmodSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { gitHubSource } from "../../lib/integrations/github/source.js";
import { localSource } from "../../lib/local/source/index.js";
import { runJob, shellWork } from "../runner/harness.js";
import { memoryStore } from "../support/credential-store.js";
import { temporaryFolder } from "../support/folders.js";
import { plainGitEnv } from "../support/git-repository.js";
import { startGitHubStandIn } from "../support/github-stand-in.js";
import { condaBin } from "../support/installed-tools.js";

const LOOK =
  "find . -name .git -prune -o -type f -exec cksum {} + | sort; ls -l tool.bin | cut -c4; git status --porcelain";

test("a checkout has the files that git-lfs gives, whether or not the runner has git-lfs", async () => {
  const github = await startGitHubStandIn();
  onTestFinished(() => github.close());
  const GIT_CONFIG_GLOBAL = join(temporaryFolder(), "config");
  const withLfs = { ...plainGitEnv, GIT_CONFIG_GLOBAL, PATH: `${condaBin("git-lfs")}:${process.env.PATH}` };
  const bash = async (cwd: string, script: string) =>
    (await promisify(execFile)("bash", ["-ec", script], { cwd, env: withLfs })).stdout;

  const repository = github.addRepository("acme/art");
  // More files than one request may ask for.
  repository.write(Object.fromEntries(Array.from({ length: 110 }, (_, number) => [`many/${number}.bin`, `${number}`])));
  repository.write({ "tool.bin": randomBytes(3_000_000), "é b.bin": "odd", "empty.bin": "", "raw/a.bin": "unwanted" });
  repository.write({ ".lfsconfig": "[lfs]\n\tfetchexclude = raw\n" });
  chmodSync(join(repository.folder, "tool.bin"), 0o755);
  await bash(repository.folder, "git lfs install --skip-repo; git lfs track '*.bin'; git add .; git commit -qm Art");
  const url = Object.assign(new URL(`${github.url}/acme/art.git`), { username: "x", password: github.token });
  const expected = await bash(temporaryFolder(), `git clone -q ${url.href} .; ${LOOK}`);
  expect(expected).toContain("3000000 ./tool.bin");

  const ref = { kind: "commit" as const, repository: "acme/art", sha: repository.git("rev-parse", "HEAD") };
  for (const source of [
    gitHubSource({ store: memoryStore(github.tokenCredentials), url: github.url }),
    localSource({ home: temporaryFolder(), repositories: { "acme/art": repository.folder } }),
  ]) {
    for (const env of [plainGitEnv, withLfs]) {
      const script = `${env === withLfs ? "git lfs pull; " : ""}{ ${LOOK}; } > "$OUT/trace"`;
      const job = await runJob(shellWork([script]), { checkout: await source.checkout(ref), machine: { env } });
      expect([job.result.error, job.warnings, `${job.lines().join("\n")}\n`]).toEqual([undefined, [], expected]);
    }
  }
});
