import { expect, test } from "vitest";
import { pipelineFile, Sandbox, script, stage } from "../../support/sandbox.js";

const PIPELINE = ".slipway/api/pipeline.yaml";

test("an unscoped --secret is a stage's secret only in a run of one stage", async () => {
  const sandbox = new Sandbox();
  const steps = [script("Use", 'echo "${{ stage_secret("DB") }}" >> "$OUT/trace"')];
  sandbox.commit({ [PIPELINE]: pipelineFile({ stages: [stage("staging"), stage("production")], steps }) });
  const both = await sandbox.slipway("run", "--secret", "DB=everywhere");
  expect([both.code, both.stderr]).toEqual([2, expect.stringContaining("--secret staging/DB --secret production/DB")]);

  const { code, json } = await sandbox.slipway("run", "--stage", "staging", "--secret", "DB=first", "--json");
  expect(code).toBe(0);
  await sandbox.slipway("rerun", json.runs[0].id, "--secret", "DB=second");
  expect(sandbox.trace()).toEqual(["first", "second"]);
});
