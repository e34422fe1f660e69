import { expect, test } from "vitest";
import { type Diagnostic, problem } from "../../../lib/base/errors.js";
import { renderDiagnostics } from "../../../lib/cli/terminal/diagnostics.js";

const plain = { colour: false };
const at = (text: string, culprit: string): Diagnostic => ({
  ...problem("some-rule", "Wrong", "a.yaml"),
  line: 12,
  column: text.indexOf(culprit) + 1,
  excerpt: { text, length: culprit.length },
});

test("the caret lies under the culprit, after wide letters and tabs too", () => {
  expect(renderDiagnostics([at("名前:\te\u0301 bad", "bad")], "text", plain).split("\n")).toEqual([
    "a.yaml:12:8: error: Wrong [some-rule]",
    " 12 | 名前: e\u0301 bad",
    "    |         ^^^",
    "",
  ]);
});

test("a long line is cut around the culprit", () => {
  const [, source, caret] = renderDiagnostics(
    [at(`${"a".repeat(400)}bad${"z".repeat(400)}`, "bad")],
    "text",
    plain,
  ).split("\n");
  expect(source).toMatch(/^ 12 \| …a{60}badz{77}…$/);
  expect(caret.indexOf("^^^")).toBe(source.indexOf("bad"));
});

test("a file's text cannot steer the terminal, and colour is ours alone", () => {
  const diagnostic = at("\x1b[2J bad", "bad");
  expect(renderDiagnostics([diagnostic], "text", plain)).not.toContain("\x1b");
  expect(renderDiagnostics([diagnostic], "text", { colour: true })).toContain("\x1b[1;31merror\x1b[0m");
});

test("an annotation cannot start another workflow command", () => {
  expect(renderDiagnostics([problem("r", "50%\n::stop-commands::x", "a,b:c.yaml")], "github", plain)).toBe(
    "::error file=a%2Cb%3Ac.yaml,title=r::50%25%0A::stop-commands::x\n",
  );
});

test("a problem may have no place", () => {
  expect(renderDiagnostics([problem("usage", "Wrong")], "text", plain)).toBe("error: Wrong [usage]\n");
});
