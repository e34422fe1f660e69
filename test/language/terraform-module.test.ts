import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { REGIONS } from "../../lib/language/pipeline/checks/regions.js";
import { type Files, planPipeline } from "./support.js";

const BACKEND = 'terraform {\n  backend "s3" {}\n}\n';

async function warnings(params: string, files: Files, more = ""): Promise<string[]> {
  const step = `{ name: Infra, id: infra, type: "DEVRAMPS:TERRAFORM:SYNTHESIZE", params: { source: /infra, ${params} } }`;
  const inFolder = Object.fromEntries(Object.entries(files).map(([name, text]) => [`infra/${name}`, text]));
  const { plan, diagnostics } = await planPipeline(`steps:\n  - ${step}\n${more}`, { files: inFolder });
  expect(plan).toBeDefined();
  return diagnostics.map(({ message }) => message);
}

const reading = (output: string) =>
  `  - { name: Use, type: "SLIPWAY:SCRIPT:RUN", params: { commands: "echo \${{ steps.infra.${output} }}" } }\n`;

test("a module's files show a missing backend, a misspelt and a missing variable, and a misspelt output", async () => {
  const files = { "main.tf": 'variable "stage" {}\noutput "cluster" { value = "c" }' };
  expect((await warnings("variables: { stagee: qa }", files, reading("clustr"))).sort()).toEqual([
    'The module in /infra declares no variable "stagee", so this step will fail. Did you mean "stage"?',
    expect.stringContaining("The module in /infra has no backend"),
    'The module in /infra has no default for "stage". Give a value in "variables".',
    'The module in /infra has no output "clustr", so this step will fail. Did you mean "cluster"?',
  ]);
});

test.each<[string, Files]>([
  ["", { "a.tf": 'variable "a" {\n  default = []\n}\nvariable b { default = null }' }],
  ["", { "a.tf": 'variable "a" {}', "a_override.tf": 'variable "a" { default = {} }' }],
  [
    "",
    { "a.tf": 'variable "a" {}\nvariable "b" {}', "terraform.tfvars": "a = [\n1]", "x.auto.tfvars.json": '{"b":1}' },
  ],
  ["", { "a.tf": '# variable "a" {}\nlocals {\n  x = <<EOT\nvariable "b" {}\nEOT\n}', "b.tofu": 'variable "c" {}' }],
  ["variables: { a: 1 }", { "a.tf.json": '{"variable": {"a": {}, "b": {"default": null}}}' }],
  ["engine: opentofu, variables: { b: 1 }", { "a.tf": 'variable "a" {}', "a.tofu": 'variable "b" {}' }],
])("a sound module gets no warning (%#)", async (params, files) => {
  const main = `${BACKEND}output "cluster" { value = { id = 1 } }`;
  expect(await warnings(params, { "main.tf": main, ...files }, reading("cluster.id"))).toEqual([]);
});

test("neither a field of a variable's type nor a file that is not loaded gives it a value", async () => {
  const main = `${BACKEND}variable "a" {\n  type = object({\n    default = string\n  })\n}`;
  expect(await warnings("", { "main.tf": main, "beta.tfvars": "a = 1" })).toEqual([
    expect.stringContaining('no default for "a"'),
  ]);
});

test("variables that come from a stage's vars are checked in each stage", async () => {
  const stages = `stages:
  - { name: beta, account_id: "100000000001", region: eu-west-1, vars: { all: { a: 1 } } }
  - { name: live, account_id: "100000000002", region: us-esat-1, vars: { all: {} } }`;
  expect(await warnings('variables: "${{ vars.all }}"', { "main.tf": `${BACKEND}variable "a" {}` }, stages)).toEqual([
    'In the stage live: The module in /infra has no default for "a". Give a value in "variables".',
    'Slipway knows no AWS region "us-esat-1". Did you mean "us-east-1"?',
  ]);
});

test("the known regions are those of the AWS SDK", () => {
  const file = "../../node_modules/@aws-sdk/core/dist-es/submodules/client/util-endpoints/lib/aws/partitions.js";
  const known = readFileSync(new URL(file, import.meta.url), "utf8").match(/(?<=")[a-z-]+-\d+(?=": \{)/g);
  expect(REGIONS.toSorted()).toEqual(known?.sort());
});
