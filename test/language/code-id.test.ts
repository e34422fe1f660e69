import { describe, expect, test } from "vitest";
import { readPipeline } from "../../lib/language/pipeline/index.js";
import { moduleSources } from "../../lib/language/pipeline/terraform/blocks.js";
import { localModules } from "../../lib/language/pipeline/terraform/local-modules.js";
import { builtInSteps } from "../../lib/steps/index.js";
import { CONTEXT, type Files, jobOf, memoryTree, PIPELINE_PATH, pipelineFile, planPipeline, valid } from "./support.js";

const call = (source: string) => `module "m" {\n  source = "${source}"\n}\n`;

describe("a file's module calls", () => {
  test.each([
    'module "a" { source = "./a" }',
    'module a {\r\n  count = 1\r\n  source="./a" # why\r\n}',
    'module "a" {\n  inputs = { source = "./no" }\n  source = /* here */ "./a"\n}',
    'module "a" {\n  x = "${replace(y, "https://{", "}#")} $${ \\" {"\n  source = "./a"\n}',
    `# ${call("./no").replaceAll("\n", " ")}\n/*\n${call("./no")}*/\n${call("./a")}`,
    `locals {\n  a = <<-EOT\n  }\n${call("./no")}  EOT\n  b = <<E\nE\n}\n${call("./a")}`,
    `resource "aws_s3_object" "module" {\n  source = "./no"\n}\n${call("./a")}`,
    `${call("./a")}locals {\n  a = <<EOT\n}\n${call("./no")}`,
  ])("are found in %j", (text) => {
    expect(moduleSources("main.tf", text)).toEqual(["./a"]);
  });

  test.each([
    ['{"module": {"a": {"source": "./a"}}, "resource": {"x": {"source": "./no"}}}', ["./a"]],
    ['{"module": [{"a": [{"source": "./a"}]}, {"b": {"source": 1}}]}', ["./a"]],
    ["{", []],
  ])("are found in the JSON %s", (text, sources) => {
    expect(moduleSources("main.tf.json", text)).toEqual(sources);
  });
});

test("local modules are followed through cycles, and never out of the repository", async () => {
  const tree = memoryTree({
    "infra/main.tf": ["../lib/a/", "../../outside", "hashicorp/consul/aws", "/lib/no", "./gone"].map(call).join(""),
    "infra/notes.md": call("../lib/no"),
    "lib/a/main.tf.json": '{"module": {"b": {"source": "../b"}}}',
    "lib/b/main.tofu": call("../a") + call("../../infra") + call("../.."),
  });
  const folders = (await localModules("infra", tree)).map(({ folder }) => folder);
  expect(folders).toEqual(["infra", "lib/a", "infra/gone", "lib/b", ""]);
});

describe("a Terraform step's code id", () => {
  const FILES = {
    "infra/main.tf": call("../modules/net"),
    "modules/net/main.tf": call("../subnet"),
    "modules/subnet/main.tf": "",
  };
  const BODY = `stages:
  - name: live
    account_id: "100000000002"
    region: eu-west-2
    vars: { size: small, unused: 1, tags: [blue, "\${{ trigger.sha }}"], image: "\${{ stage.artifacts.api }}" }
steps:
  - { name: Before, type: "SLIPWAY:SCRIPT:RUN", params: { commands: make } }
  - name: Infra
    type: DEVRAMPS:TERRAFORM:SYNTHESIZE
    params:
      source: /infra
      variables:
        size: \${{ vars.size }}
        label: r\${{ trigger.revision }} \${{ vars.tags }}
        image: \${{ vars.image.image_url }}
        made: \${{ steps.Before.x }}
        key: \${{ secret("KEY") }}
artifacts:
  api: { type: "DEVRAMPS:DOCKER:BUILD", params: { dockerfile: /Dockerfile } }
  web: { type: "DEVRAMPS:DOCKER:BUILD", params: { dockerfile: /Dockerfile } }`;

  async function codeId(body = BODY, files: Files = {}, trigger = CONTEXT.trigger) {
    const plan = await valid(planPipeline(body, { files: { ...FILES, ...files }, trigger }));
    const id = jobOf(plan, "Infra").work.codeId;
    expect([id, jobOf(plan, "Before").work.codeId]).toEqual([expect.any(String), undefined]);
    return id;
  }

  test("is the same for another commit, with other images", async () => {
    const trigger = { sha: "b".repeat(40), branch: "hotfix", tag: "v2", revision: 8 };
    expect(await codeId(BODY, {}, trigger)).toBe(await codeId());
  });

  test.each([
    ["infra/templates/user-data.sh", true],
    ["modules/net/outputs.tf", true],
    ["modules/subnet/main.tf", true],
    ["modules/other/main.tf", false],
    ["app/main.ts", false],
  ])("changes with the file %s: %s", async (path, changes) => {
    expect((await codeId(BODY, { [path]: "# edited" })) !== (await codeId())).toBe(changes);
  });

  test.each([
    ["size: small", "size: large", true],
    ["[blue,", "[green,", true],
    ["trigger.sha", "trigger.tag", true],
    ["artifacts.api", "artifacts.web", true],
    ["Before.x", "Before.y", true],
    ['"KEY"', '"OTHER"', true],
    ["unused: 1", "unused: 2", false],
    ["${{ steps.Before.x }}", '${{steps["Before"].x}}', false],
    ["steps:\n", 'steps:\n  - { name: First, type: "SLIPWAY:APPROVAL:MANUAL" }\n', false],
  ])("changes when %j becomes %j: %s", async (from, to, changes) => {
    expect(BODY).toContain(from);
    expect((await codeId(BODY.replace(from, () => to))) !== (await codeId())).toBe(changes);
  });

  test("costs nothing when a file is only checked, which reads the root module once", async () => {
    const asked: string[] = [];
    const note = async (path: string) => void asked.push(path);
    const tree = { ...memoryTree(FILES), read: note, contentId: note };
    const content = Buffer.from(pipelineFile(BODY));
    const catalog = { builtIn: builtInSteps };
    const { pipeline } = await readPipeline({ path: PIPELINE_PATH, slug: "shop", tree, catalog, content });
    expect([pipeline?.slug, asked.filter((path) => !path.startsWith(".devramps/"))]).toEqual([
      "shop",
      ["infra/main.tf"],
    ]);
  });
});
