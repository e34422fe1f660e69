import type { Diagnostic } from "../base/errors.js";
import { foreignFormat } from "./foreign.js";
import type { Report } from "./report.js";
import type { Discovered } from "./types.js";
import { nearMiss } from "./wording.js";
import { parseYaml } from "./yaml/parse.js";
import { openFile } from "./yaml/text.js";
import { describeNode, type Mapping } from "./yaml/tree.js";

const ROOT_KEYS = 'A pipeline has the keys "version" and "pipeline" at its top, and a blueprint has "jobs".';

/** Parses a file that should be a pipeline or a blueprint. On failure, reports why and returns undefined. */
export function readDocument(report: Report, options: { forgiving: boolean }): Mapping | undefined {
  const root = parseYaml(report, options);
  if (!root) return undefined;
  if (root.kind !== "map") {
    const found = root.kind === "list" ? describeNode(root) : "plain text";
    report.error(root, "unknown-format", `The file holds ${found}, not a map of keys. ${ROOT_KEYS}`);
    return undefined;
  }
  const foreign = foreignFormat(root);
  if (!foreign) return root;
  report.error(
    root,
    "unknown-format",
    `This looks like ${foreign}. Slipway reads DevRamps pipelines and Orbnetes blueprints.`,
  );
  return undefined;
}

/** Tells the two formats apart. Parses the file only if no line starts with `jobs:` or `pipeline:`. */
export function detectFormat(
  content: Uint8Array,
  path: string,
): { format?: Discovered["format"]; diagnostics: Diagnostic[] } {
  const report = openFile(path, content);
  const seen = report.hasErrors ? undefined : /^(jobs|pipeline) *:/m.exec(report.text)?.[1];
  if (seen) return { format: seen === "jobs" ? "blueprint" : "pipeline", diagnostics: [] };
  const root = readDocument(report, { forgiving: true });
  if (root) {
    const keys = [...root.entries.keys()];
    if (nearMiss("jobs", keys)) return { format: "blueprint", diagnostics: [] };
    if (nearMiss("pipeline", keys) || root.entries.has("cloud_provider"))
      return { format: "pipeline", diagnostics: [] };
    report.error(root, "unknown-format", `This is neither a pipeline nor a blueprint. ${ROOT_KEYS}`);
  }
  return { diagnostics: report.diagnostics().filter(({ severity }) => severity === "error") };
}
