import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { project } from "../../language/command-line.js";
import { pipelineFile } from "../../language/support.js";
import { gitRepository } from "../../support/git-repository.js";

const WARNED = "owner: me\njobs: { j: { steps: [{ run: make }] } }";

test.each([
  ["pipeline", []],
  ["blueprint", [".slipway/first/blueprint.yaml"]],
])("init writes a %s that runs, and never overwrites it", async (format, path) => {
  const { cwd, slipway } = project();
  expect((await slipway("init", format, "--name", "first")).exit).toBe(0);
  expect(await slipway("validate", "--strict")).toMatchObject({
    exit: 0,
    stdout: expect.stringContaining("No problems"),
  });
  expect(JSON.parse((await slipway("run", ...path, "--json")).stdout).runs).toMatchObject([
    { name: "first", status: "succeeded" },
  ]);
  const written = readFileSync(join(cwd, `.slipway/first/${format}.yaml`));
  expect(await slipway("init", format, "--name", "first")).toMatchObject({
    exit: 1,
    stderr: expect.stringContaining("already exists"),
  });
  expect(readFileSync(join(cwd, `.slipway/first/${format}.yaml`))).toEqual(written);
});

test("init in a repository's subfolder writes at its root, and tracks the current branch", async () => {
  const { cwd, slipwayIn } = project({ "src/a": "" });
  gitRepository(cwd).git("symbolic-ref", "HEAD", "refs/heads/trunk");
  await slipwayIn("src", "init", "--name", "first");
  expect(readFileSync(join(cwd, ".slipway/first/pipeline.yaml"), "utf8")).toContain('tracks: "trunk"');
});

test("init refuses a name that is not a slug", async () => {
  expect((await project().slipway("init", "--name", "../out")).exit).toBe(2);
});

test("validate reads all that a folder holds", async () => {
  const { slipway } = project({
    ".devramps/a/pipeline.yaml": pipelineFile("steps: []"),
    ".devramps/a/aws_additional_iam_policies.json": "{}",
    ".devramps/b b/pipeline.yaml": "",
    ".slipway/c/blueprint.yml": WARNED,
  });
  const { exit, stdout } = await slipway("validate", "--json");
  expect(exit).toBe(1);
  expect(JSON.parse(stdout).diagnostics).toMatchObject([
    { file: ".devramps/a/aws_additional_iam_policies.json", rule: "iam-policy", line: 1, column: 1 },
    { file: ".devramps/b b/pipeline.yaml", rule: "discovery", line: null, column: null },
    { file: ".devramps/b b/pipeline.yaml", rule: "empty-file" },
    { file: ".slipway/c/blueprint.yml", rule: "unknown-key", severity: "warning" },
  ]);
});

test("warnings fail only with --strict, and another tool's file is reported once", async () => {
  const { slipway } = project({ "b.yaml": WARNED, "compose.yaml": "services: {}" });
  expect(await slipway("validate", "b.yaml")).toMatchObject({
    exit: 0,
    stdout: expect.stringMatching(/^b\.yaml:1:1: warning.*1 warning in b\.yaml/s),
  });
  expect(await slipway("validate", "b.yaml", "--strict")).toMatchObject({
    exit: 1,
    stdout: expect.stringMatching(/^b\.yaml:1:1: error/),
  });
  expect(await slipway("validate", "compose.yaml")).toMatchObject({
    exit: 1,
    stdout: expect.stringMatching(/Docker Compose.*1 error in/s),
  });
});

test("validate prints SARIF", async () => {
  const { stdout } = await project({ "my file.yaml": WARNED }).slipway("validate", "my file.yaml", "--format", "sarif");
  const physicalLocation = {
    artifactLocation: { uri: "my%20file.yaml" },
    region: { startLine: 1, startColumn: 1, endColumn: 6 },
  };
  expect(JSON.parse(stdout)).toMatchObject({
    version: "2.1.0",
    runs: [
      {
        tool: { driver: { rules: [{ id: "unknown-key" }] } },
        results: [{ ruleId: "unknown-key", level: "warning", locations: [{ physicalLocation }] }],
      },
    ],
  });
});

test.each(["pipeline", "blueprint"])("schema prints the %s's", async (format) => {
  expect(JSON.parse((await project().slipway("schema", format)).stdout)).toMatchObject({
    title: `Slipway ${format}`,
    type: "object",
  });
});
