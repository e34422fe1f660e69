// Records what the version in package.json stores and sends, which every later version must accept. Run it last before
// a release, and never for a version that is out.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, rmSync } from "node:fs";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

const { version } = JSON.parse(readFileSync("package.json", "utf8"));
const state = `test/control/fixtures/${version}`;
const journey = `test/aws/recordings/${version}.json`;
const installation = `test/aws/upgrade/fixtures/${version}.json`;

function run(command, ...args) {
  const env = { ...process.env, RECORD_STATE: version, SLIPWAY_RECORD: "1" };
  const { status } = spawnSync(command, args, { stdio: "inherit", env });
  if (status !== 0) process.exit(status ?? 1);
}

function record(fixture, project, file, name) {
  run("node_modules/.bin/vitest", "run", "--project", project, file, "-t", name);
  if (!existsSync(fixture)) throw new Error(`${file} did not write ${fixture}`);
}

run("node", "scripts/ready.mjs");
for (const fixture of [state, journey, installation]) rmSync(fixture, { recursive: true, force: true });
record(state, "unit", "test/control/stored-state.test.ts", "is recorded");
record(installation, "aws", "test/aws/upgrade.test.ts", "is recorded");
record(journey, "aws", "test/aws/journey.test.ts", "and then succeeds");
run("node_modules/.bin/biome", "format", "--write", journey);
