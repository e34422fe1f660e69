import * as z from "zod";
import type { Diagnostic } from "../../base/errors.js";
import type { JsonObject } from "../../base/json.js";
import type { SourceTree } from "../../plan/source-tree.js";
import type { Report } from "../report.js";
import { conform, draftToJson, keyOf, nodeOf } from "../yaml/conform.js";
import { text, texts } from "../yaml/fields.js";
import { parseYaml } from "../yaml/parse.js";
import { openFile } from "../yaml/text.js";
import { describeNode, type Node } from "../yaml/tree.js";

const FILE = "aws_additional_iam_policies";

const oneOrMore = z.optional(z.union([text, texts]));
const statement = z.object({
  Sid: z.optional(text),
  Effect: z.enum(["Allow", "Deny"]),
  Action: oneOrMore,
  NotAction: oneOrMore,
  Resource: oneOrMore,
  NotResource: oneOrMore,
  Condition: z.optional(z.record(text, z.record(text, z.unknown()))),
});
const policy = z.object({
  Version: z.optional(text),
  Id: z.optional(text),
  Statement: z.union([statement, z.array(statement)]),
});

function readPolicy(node: Node, report: Report): JsonObject {
  const { Version = "2012-10-17", Statement = [] } = conform(policy, node, "A policy document", report) ?? {};
  const statements = [Statement].flat();
  for (const one of statements) {
    for (const key of ["Action", "Resource"]) {
      if (!keyOf(one, key) === !keyOf(one, `Not${key}`))
        report.error(nodeOf(one), "iam-policy", `A statement needs exactly one of "${key}" and "Not${key}".`);
    }
  }
  return { Version, Statement: draftToJson(statements) };
}

/** Reads the extra policies beside a pipeline file. Each comes back with a `Version` and a list as its `Statement`. */
export async function readIamPolicies(
  folder: string,
  tree: SourceTree,
): Promise<{ policies: JsonObject[]; diagnostics: Diagnostic[] }> {
  const names = await tree.list(folder);
  const [name, unread] = ["json", "yaml", "yml"]
    .map((extension) => `${FILE}.${extension}`)
    .filter((one) => names.includes(one));
  const content = name && (await tree.read(`${folder}/${name}`));
  if (!content) return { policies: [], diagnostics: [] };
  const report = openFile(`${folder}/${name}`, content);
  if (unread) report.warning(undefined, "no-effect", `${unread} is ignored, because ${name} is read in its place.`);
  const root = parseYaml(report);
  if (root && root.kind !== "list") {
    report.error(
      root,
      "iam-policy",
      `The file must be a list of policy documents, not ${describeNode(root)}. Put even a single one in a list.`,
    );
  }
  const policies = root?.kind === "list" ? root.items.map((item) => readPolicy(item, report)) : [];
  return { policies, diagnostics: report.diagnostics() };
}
