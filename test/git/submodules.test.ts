import { execFileSync } from "node:child_process";
import { expect, test } from "vitest";
import { parseConfig } from "../../lib/git/config.js";
import { locate, parseSubmodules, resolveUrl } from "../../lib/git/submodules.js";

test("a configuration file is read as git reads it", () => {
  const text = `# [not] = this\r\n[Submodule "a \\"b\\".C"] Path = " x ; y " z ; comment\r\n\turl = one\\\ntwo # more\n[lfs]\nflag\nempty =\n`;
  const listed = execFileSync("git", ["config", "--file=-", "--list"], { input: text, encoding: "utf8" });
  const read = Array.from(parseConfig(text), ([key, value]) => `${key}=${value}\n`).join("");
  expect(read).toBe(listed.replace("lfs.flag", "lfs.flag=true"));
});

test("a submodule whose name climbs is ignored", () => {
  expect(parseSubmodules('[submodule "../../up"]\npath = a\nurl = b\n')).toEqual([]);
});

test.each([
  ["../theme.git", "https://github.com/acme/shop.git"],
  ["../../acme/theme", "git@github.com:other/shop.git"],
  ["git@github.com:acme/theme.git", ""],
  ["ssh://git@GitHub.com:22/acme/theme/", ""],
])("the URL %s under %s names its repository", (url, parent) => {
  expect(locate(resolveUrl(url, parent))).toEqual({ host: "github.com", path: "acme/theme" });
});
