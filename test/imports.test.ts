import { expect, test } from "vitest";
import { importProblems } from "../scripts/check-imports.mjs";

const importing = (path: string, name: string) => importProblems({ [path]: `import { x } from "${name}";\n` });

test("allows an import that points down", () => {
  expect(importing("control/flow/a.ts", "../runs/b.js")).toEqual([]);
  expect(importing("runner/a.ts", "../steps/b.js")).toEqual([]);
});

test.each([
  ["steps/a.ts", "../runner/b.js", "may not import runner"],
  ["base/a.ts", "../plan/b.js", "may not import plan"],
  ["control/runs/a.ts", "../flow/b.js", "may not import control/flow"],
  ["integrations/slack/a.ts", "../github/b.js", "may not import integrations/github"],
  ["control/runs/a.ts", "@aws-sdk/client-s3", "may not import @aws-sdk"],
  ["novel/a.ts", "../base/b.js", "a folder that the list does not have"],
  ["control/novel/a.ts", "../runs/b.js", "a folder that the list does not have"],
])("refuses that %s imports %s", (path, name, problem) => {
  expect(importing(path, name)).toEqual([expect.stringContaining(problem)]);
});

test.each([
  'import type {\n  A,\n} from "../runner/b.js";',
  'export * from "../runner/b.js";',
  'import "../runner/b.js";',
  'const b = await import(\n  "../runner/b.js"\n);',
])("sees %j", (text) => {
  expect(importProblems({ "steps/a.ts": text })).toHaveLength(1);
});

test("refuses a list that allows a cycle", () => {
  expect(importProblems({}, { folders: { a: "b", b: "a" }, parts: {} })).toEqual([expect.stringContaining("cycle")]);
});
