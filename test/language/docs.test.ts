import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { blueprintJsonSchema, pipelineJsonSchema } from "../../lib/language/json-schema.js";
import { rules } from "../../lib/language/rules.js";
import { writeFiles } from "../support/git-repository.js";
import { project } from "./command-line.js";

const page = (name: string) => readFileSync(join(import.meta.dirname, "../../docs/reference", name), "utf8");

// A YAML or HCL block that starts with "# PATH" is that file. In a console block, "…" stands for any output.
test.each(["pipelines.md", "blueprints.md", "diagnostics.md", "jobs.md"])(
  "the examples of %s run as printed",
  async (name) => {
    const { cwd, slipway } = project();
    let commands = 0;
    for (const [, language, body] of page(name).matchAll(/^```(yaml|hcl|console)\n(.*?)^```/gms)) {
      const path = /^# (\S+)\n/.exec(body)?.[1];
      if (path) writeFiles(cwd, { [path]: body });
      for (const session of language === "console" ? body.split(/^\$ slipway /m).slice(1) : []) {
        const [, command, code = "0", shown] = /^(.*?)(?: +# exits with (\d))?\n([\s\S]*)$/.exec(session) ?? [];
        const { exit, stdout, stderr } = await slipway(...command.replaceAll("'", "").split(" "));
        const literals = shown
          .trim()
          .split("…")
          .map((part) => part.replace(/[^\w\s]/g, "\\$&"));
        expect((stdout + stderr).trim(), command).toMatch(new RegExp(`^${literals.join(".*")}$`, "s"));
        expect(exit, command).toBe(Number(code));
        commands++;
      }
    }
    expect(commands).toBeGreaterThan(1);
  },
);

function keysIn(schema: unknown): string[] {
  if (typeof schema !== "object" || schema === null) return [];
  return [
    ...Object.keys("properties" in schema ? Object(schema.properties) : {}),
    ...Object.values(schema).flatMap(keysIn),
  ];
}

test.each([
  ["pipelines.md", pipelineJsonSchema([])],
  ["blueprints.md", blueprintJsonSchema()],
])("%s names every key", (name, schema) => {
  const text = page(name);
  expect(keysIn(schema).filter((key) => !text.includes(`\`${key}\``))).toEqual([]);
});

test("diagnostics.md lists every rule", () => {
  const rows = Object.entries(rules).map(([rule, meaning]) => `| \`${rule}\` | ${meaning} |\n`);
  expect(page("diagnostics.md").replace(/ +/g, " ")).toContain(rows.join(""));
});
