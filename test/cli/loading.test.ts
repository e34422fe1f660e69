import { execFileSync } from "node:child_process";
import { cpSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, it } from "vitest";
import { distPath } from "../../lib/base/installed.js";
import { temporaryFolder } from "../support/folders.js";
import { plainGitEnv } from "../support/git-repository.js";

/** The first is in every client of the AWS SDK, and the second in every construct of the CDK. */
const AWS_CODE = /AWS4-HMAC-SHA256|jsii\.rtti/;

/** Runs the built command line, and gives the files that V8 saw it load. */
function filesLoadedBy(cwd: string, home: string, ...args: string[]): string[] {
  const coverage = temporaryFolder();
  const env = { ...plainGitEnv, SLIPWAY_HOME: home, NODE_V8_COVERAGE: coverage };
  execFileSync(process.execPath, [distPath("cli/slipway.js"), ...args], { cwd, env, stdio: "pipe" });
  return readdirSync(coverage)
    .flatMap((file): { url: string }[] => JSON.parse(readFileSync(join(coverage, file), "utf8")).result)
    .flatMap(({ url }) => (url.startsWith("file:") ? fileURLToPath(url) : []));
}

const holdsAwsCode = (file: string) => AWS_CODE.test(readFileSync(file, "utf8"));

it("loads no AWS SDK and no CDK to validate, with or without local state, or to run locally", () => {
  const [example, starter, home] = [temporaryFolder(), temporaryFolder(), temporaryFolder()];
  cpSync("examples/aws-monorepo", example, { recursive: true });
  const chunks = readdirSync(distPath("cli/chunks")).map((name) => distPath("cli/chunks", name));
  expect(chunks.some(holdsAwsCode)).toBe(true);

  for (const [cwd, command] of [
    [example, "validate"],
    [starter, "init"],
    [starter, "run"],
    [example, "validate"],
  ] as const) {
    const loaded = filesLoadedBy(cwd, home, command);
    expect(loaded.some((file) => chunks.includes(file))).toBe(true);
    expect(loaded.filter(holdsAwsCode)).toEqual([]);
  }
}, 60_000);
