import { posix } from "node:path";
import * as z from "zod";
import type { Cache } from "../plan/plan.js";
import type { Reporter } from "./report.js";
import { quote } from "./wording.js";
import { type Draft, nodeOf } from "./yaml/conform.js";
import { label, required } from "./yaml/fields.js";

// The key `cache`, which is the same in both formats.

export const cacheSchema = z.object({
  paths: required(z.array(label).check(z.minLength(1)), "Files, folders or globs to keep, from the workspace's root."),
  key_files: required(z.array(label), "Files, folders or globs. The cache is used while their content is the same."),
});

const LEAVES = /^(~|\$\{?HOME\b|[A-Za-z]:[/\\]|\\)|(^|[/\\])\.\.([/\\]|$)|\0/;

function readPaths(list: string[], key: "paths" | "key_files", report: Reporter): string[] {
  return list.flatMap((written, index) => {
    const span = nodeOf(list, index);
    const sign = written.startsWith("!") ? "!" : "";
    const path = posix.normalize(written.slice(sign.length).replace(/^\/+/, "") || ".").replace(/\/$/, "");
    if (written.includes("${{")) {
      report.error(span, "misplaced-expression", `A cache's "${key}" cannot hold an expression.`);
    } else if (LEAVES.test(path)) {
      const advice = key === "paths" ? " Point the tool at a folder inside it, as with npm's --cache." : "";
      report.error(span, "invalid-path", `The cache path ${quote(written)} is outside the workspace.${advice}`);
    } else if (path === "." && key === "paths") {
      report.error(span, "invalid-path", "A cache cannot hold the whole workspace. Name the folders to keep.");
    } else return sign + path;
    return [];
  });
}

/** Undefined where a list is missing or faulty, which has been reported. */
export function readCache(draft: Draft<z.output<typeof cacheSchema>> | undefined, report: Reporter): Cache | undefined {
  const paths = draft?.paths && readPaths(draft.paths, "paths", report);
  const keyFiles = draft?.key_files && readPaths(draft.key_files, "key_files", report);
  return paths && keyFiles && { paths, keyFiles };
}
