import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { distPath } from "../lib/base/installed.js";
import { Sandbox } from "./support/sandbox.js";

const root = fileURLToPath(new URL("..", import.meta.url));
const read = (path: string) => readFileSync(join(root, path), "utf8");
const prose = (path: string) => read(path).replace(/^```[\s\S]*?^```/gm, "");
const pages = readdirSync(join(root, "docs"), { recursive: true, encoding: "utf8" }).flatMap((name) =>
  name.endsWith(".md") ? `docs/${name}` : [],
);

function anchorsOf(path: string): string[] {
  const headings = prose(path).match(/(?<=^#+ ).*/gm) ?? [];
  return headings.map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );
}

test.each(["README.md", ...pages])("the links and source paths of %s lead somewhere", (page) => {
  const broken = (prose(page).match(/(?<=\]\()(?!https?:)[^)]+/g) ?? []).filter((link) => {
    const [file, anchor] = link.split("#");
    const target = file ? join(dirname(page), file) : page;
    return !existsSync(join(root, target)) || (anchor !== undefined && !anchorsOf(target).includes(anchor));
  });
  const paths = prose(page).match(/(?<=`)(?:lib|lambdas|test|examples)\/[\w./-]*(?=`)/g) ?? [];
  expect([...broken, ...paths.filter((path) => !existsSync(join(root, path)))]).toEqual([]);
});

test("the README lists every page", () => {
  expect(pages.filter((page) => !read("README.md").includes(`](${page})`))).toEqual([]);
});

test("the first release of docs/guides/releases.md works as printed", () => {
  const block = (language: string) => read("docs/guides/releases.md").split(`\`\`\`${language}\n`)[1]!.split("```")[0]!;
  const sandbox = new Sandbox({ "ship.yaml": block("yaml") });
  const bin = join(sandbox.root, "bin");
  mkdirSync(bin);
  const launcher = `#!/bin/sh\nexec "${process.execPath}" "${distPath("cli", "slipway.js")}" "$@"\n`;
  writeFileSync(join(bin, "slipway"), launcher, { mode: 0o755 });
  const env = { ...sandbox.env, PATH: `${bin}:${process.env.PATH}` };
  const output = execFileSync("bash", ["-ec", block("sh")], {
    cwd: sandbox.folder,
    env,
    encoding: "utf8",
    stdio: "pipe",
  });
  expect(output).toMatch(/Installing app.txt on qa.internal[\s\S]*Installing app.txt on www.internal/);
});
