import { expect, test } from "vitest";
import conditions from "./fixtures/conditions.json" with { type: "json" };
import expressions from "./fixtures/pipeline-expressions.json" with { type: "json" };
import { jobOf, paramsOf, planBlueprint, planPipeline, rulesOf, valid } from "./support.js";

const pipelineWith = (expression: string) => `
stages:
  - name: beta
    account_id: 012345678901
    region: eu-west-1
    vars:
      count: 3
      on: true
      zones: [a, b]
      db: { host: h, read-port: 5432 }
      "a }} b": braces
      größe: 1.10
      nothing:
      label: \${{ stage.name }}-\${{ trigger.revision }}
      url: db://\${{ stage_secret('DB') }}@\${{ stage.name }}
      login: { password: '\${{ secret("DB") }}' }
      site: \${{ stage.artifacts.site }}
steps:
  - { name: First Step, id: first, type: "SLIPWAY:SCRIPT:RUN", params: { commands: make } }
  - name: Probe
    id: probe
    type: DEVRAMPS:TERRAFORM:SYNTHESIZE
    params: { source: /, variables: { it: ${JSON.stringify(expression)} } }
artifacts:
  Web Site: { id: site, type: "DEVRAMPS:BUNDLE:BUILD", params: { build_commands: make, file_path: /site.zip } }`;

test.each(expressions)("a pipeline's $expression", async ({ expression, value, rule }) => {
  const planning = planPipeline(pipelineWith(expression), {
    files: { "main.tf": 'terraform {\n backend "s3" {}\n}\nvariable "it" {}\noutput "x" {}' },
  });
  if (rule) expect(rulesOf(await planning)).toEqual([`error ${rule}`]);
  else expect(paramsOf(await valid(planning), "probe").variables).toEqual({ it: value });
});

const blueprintWith = (condition: unknown) => `
variables: { TIER: gold, HOST: "eu-1.example.com:80/a", TRICK: gold || true, VERSION: 1.10, ZERO: 0, OFF: False }
inputs:
  dry-run: { type: boolean }
  count: { type: number, default: 3 }
  note:
jobs:
  probe:
    if: ${JSON.stringify(condition)}
    steps: [{ run: make }]`;

test.each(conditions)("a blueprint's condition $if", async (example) => {
  const planning = planBlueprint(blueprintWith(example.if));
  if (example.rule) expect(rulesOf(await planning)).toEqual([`error ${example.rule}`]);
  else expect(jobOf(await valid(planning), "probe").skip === undefined).toBe(example.holds);
});
