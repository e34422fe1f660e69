import { describe, expect, it } from "vitest";
import { Backend } from "../../lib/steps/support/terraform/backend.js";
import { describeChanges, readChanges, touchesWhatExists } from "../../lib/steps/support/terraform/changes.js";
import { readDeclarations } from "../../lib/steps/support/terraform/module.js";
import { temporaryFolder } from "../support/folders.js";
import { type Files, writeFiles } from "../support/git-repository.js";

describe("the module's backend", () => {
  const check = (files: Files) => {
    const folder = temporaryFolder();
    writeFiles(folder, files);
    return readDeclarations(folder, "/infra", "opentofu");
  };

  it.each([
    { "main.tf": 'terraform {\r\n  required_version = ">= 1.5"\r\n  backend "s3" {\r\n    # filled in\r\n  }\r\n}' },
    {
      "a.tf": 'locals { url = "https://x/*" }\nterraform {\n  backend "s3" {}\n}\n/* */',
      "b.tf": 'resource "a" "b" {\n  backend {\n x = 1 }\n}',
    },
    { "main.tf.json": '{"terraform": {"backend": {"s3": {}}}}' },
    { "main.tofu": 'terraform {\n  backend s3 {}\n}\nlocals {\n  a = <<-EOT\n  backend "gcs" {\n  EOT\n}' },
  ])("may be an empty s3 block (%#)", async (files) => {
    await expect(check(files)).resolves.toMatchObject({ fault: undefined });
  });

  it.each([
    [{ "readme.md": "" }, "There are no Terraform files in /infra"],
    [{ "main.tf": 'terraform {\n  # backend "s3" {}\n  /*\n  backend "s3" {}\n  */\n}' }, "has no backend"],
    [{ "main.tf": 'terraform {\n  backend "s3" {\n    key = "mine"\n  }\n}' }, "name it with state_key"],
    [
      { "main.tf": 'terraform {\n  backend "s3" {}\n}', "override.tf": 'terraform {\n  backend "local" {}\n}' },
      'its own "local" backend',
    ],
    [{ "main.tf.json": "{" }, "main.tf.json in /infra is not JSON"],
  ])("may be nothing else (%#)", async (files, message) => {
    await expect(check(files)).rejects.toThrow(message);
  });
});

it.each([
  ["my_infra", "Provision", "shop/beta/my_infra.tfstate"],
  ["Set Up: Network", "Set Up: Network", "shop/beta/set-up-network.tfstate"],
  ["基盤", "基盤", expect.stringMatching(/^shop\/beta\/[0-9a-f]{12}\.tfstate$/)],
])("keys the state of step %s by pipeline, stage and step", (jobKey, jobName, key) => {
  const context: any = { assignment: { name: "shop", stage: "beta", jobKey, jobName, terraformStateBucket: "b" } };
  expect(new Backend(context, undefined).url.replace("s3://b/", "")).toEqual(key);
});

describe("a plan's changes", () => {
  const resource = (address: string, actions: string[], more = {}) => ({
    address,
    change: { actions, before: { password: "old-value" }, after: { password: "new-value" }, ...more },
  });
  const changes = (resource_changes: object[], more = {}) =>
    readChanges(JSON.stringify({ resource_changes, configuration: { root_module: {} }, ...more }));

  it.each([
    [["create"], false],
    [["read"], false],
    [["no-op"], false],
    [["update"], true],
    [["delete"], true],
    [["create", "delete"], true],
    [["forget"], true],
    [["something-new"], true],
  ])("count %j as touching what exists: %s", (actions, expected) => {
    expect(touchesWhatExists(changes([resource("a.b", actions)]))).toBe(expected);
  });

  it("read as counts and addresses, the gravest first, with no value", () => {
    const resources = [
      resource("a.new", ["create"]),
      resource("a.taken", ["no-op"], { importing: { id: "id-value" } }),
      { ...resource("a.renamed", ["no-op"]), previous_address: "a.old" },
      resource("a.same", ["no-op"]),
      resource("a.database", ["delete", "create"]),
    ];
    const output_changes = { url: { actions: ["update"], after: "url-value" }, id: { actions: ["no-op"] } };
    expect(describeChanges(changes(resources, { output_changes })).split("\n")).toEqual([
      "Plan: 1 to replace, 1 to create, 1 to import, 1 to move.",
      "replace a.database",
      "create a.new",
      "import a.taken",
      "move a.renamed",
      "outputs: url",
    ]);
  });

  it("never lose a destruction in a long list", () => {
    const many = Array.from({ length: 100 }, (_, index) => resource(`a.b[${index}]`, ["create"]));
    expect(describeChanges(changes([...many, resource("a.database", ["delete"])]))).toMatch(
      /^Plan: 1 to destroy, 100 to create\.\ndestroy a\.database\n[\s\S]*and 61 more, in the job's log$/,
    );
  });
});
