import { Ajv } from "ajv";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { blueprintJsonSchema, pipelineJsonSchema } from "../../lib/language/json-schema.js";
import { builtInSteps } from "../../lib/steps/index.js";
import { errorsOf, pipelineFile, planBlueprint, planPipelineFile } from "./support.js";

const ajv = new Ajv({ strictTypes: false, allowUnionTypes: true });
const fitsBlueprint = ajv.compile(blueprintJsonSchema());
const fitsPipeline = ajv.compile(pipelineJsonSchema(builtInSteps));

test.each([
  ["steps: [{ run: make }]", true],
  ["steps: [{ run: true, if: false }], tags: linux, x-note: 1, container: { image: a, cpu: 1.5 }", true],
  ["steps: []", false],
  ["steps: [{ name: a }]", false],
  ["steps: [{ run: make, when: later }]", false],
  ["steps: [{ run: make, retry: -1 }]", false],
  ["steps: [{ run: make }], neds: []", false],
])("a validator and Slipway agree on a job with %s", async (job, isValid) => {
  const text = `variables: { A: 1 }\njobs: { j: { ${job} } }`;
  expect([fitsBlueprint(parse(text)), errorsOf(await planBlueprint(text)).length === 0]).toEqual([isValid, isValid]);
});

test.each([
  ['"DEVRAMPS:APPROVAL:BAKE", params: { duration_minutes: 5 }', true],
  ['"SLIPWAY:APPROVAL:BAKE", params: { duration_minutes: "${{ trigger.revision }}" }', true],
  ['"DEVRAMPS:S3:UPLOAD", params: { bundle_url: "s3://a/b", bucket_name: 7, timeout_minutes: 5 }', true],
  ['"SLIPWAY:SCRIPT:EXECUTE", params: { script: [make], env: { A: 1 }, artifacts: [] }', true],
  ['"CUSTOM:ANY", params: { any: [1] }', true],
  ['"CUSTOM:ANY", on_rollback: only, when: always, retry: 2, retry_delay_sec: 5', true],
  ['"CUSTOM:ANY", on_rollback: never', false],
  ['"CUSTOM:ANY", when: later', false],
  ['"CUSTOM:ANY", retry: 1.5', false],
  ['"SLIPWAY:APPROVAL:MANUAL", retry: 1', false],
  ['"DEVRAMPS:APPROVAL:BAKE", params: { duration_minutes: long }', false],
  ['"DEVRAMPS:S3:UPLOAD", params: { bucket: b }', false],
  ['"DEVRAMPS:ECS:RUN_TASK", params: { cluster_name: c, task_definition: t }', false],
  ['"DEVRAMPS:TERRAFORM:SYNTHESIZE", params: { source: /, requires_approval: MAYBE }', false],
  ['"DEVRAMPS:DOCKER:BUILD", params: { dockerfile: /a }', false],
])("and on a step of the type %s", async (step, isValid) => {
  const text = pipelineFile(
    `steps: [{ name: S, type: ${step} }]\nartifacts: { A: { type: "DEVRAMPS:DOCKER:BUILD", params: { dockerfile: /a } } }`,
  );
  expect([fitsPipeline(parse(text)), errorsOf(await planPipelineFile(text)).length === 0]).toEqual([isValid, isValid]);
});
