// Fails if an import of lib/ is not on the allow-list, if a folder is missing from it, or if it has a cycle.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { fileURLToPath } from "node:url";

/** What each folder may import, beside `base` and `plan`. A folder may name only those below it. */
const FOLDERS = {
  cli: "cost local aws api integrations control runner steps step-kit language machine sdk @aws-sdk",
  dashboard: "api control",
  stacks: "aws",
  cost: "aws steps machine",
  local: "aws api integrations control runner steps step-kit language machine git @aws-sdk",
  aws: "api integrations control steps step-kit language machine @aws-sdk",
  api: "integrations control step-kit",
  integrations: "control step-kit git",
  control: "step-kit language machine git",
  runner: "steps step-kit sdk git @aws-sdk",
  steps: "step-kit sdk language @aws-sdk",
  "step-kit": "sdk",
  language: "",
  machine: "",
  sdk: "",
  git: "",
  plan: "",
  base: "",
};

/**
 * Within these folders, a part may import the parts after it. `.` is the folder's loose files, and the parts in `a|b`
 * may not import each other.
 */
const PARTS = {
  cli: ". pipelines|releases|registries|agents|install|access|authoring runs follow launch connection terminal",
  integrations: ". github|slack delivery",
  control: `operations views flow gates protection releases pipelines|blueprints|registries|agents jobs lanes
    approvals runs repositories access|settings events store . model`,
  runner: ". workspace script tools process transport masking",
};

const rankIn = (order, name) => order.findIndex((names) => names.split("|").includes(name));

function placeOf(path) {
  const [folder, part, deeper] = path.split(/[/\\]/);
  return { folder, part: deeper === undefined ? "." : part };
}

function complaint(from, to, { folders, parts }) {
  if (from.folder !== to.folder) {
    const isShared = ["base", "plan"].includes(to.folder) && from.folder !== "base";
    return isShared || folders[from.folder].split(" ").includes(to.folder) ? undefined : `may not import ${to.folder}`;
  }
  const order = parts[from.folder]?.split(/\s+/);
  if (order === undefined || from.part === to.part) return undefined;
  return rankIn(order, to.part) > rankIn(order, from.part) ? undefined : `may not import ${to.folder}/${to.part}`;
}

/** `sources` has the text of each file, by its path within lib/. */
export function importProblems(sources, rules = { folders: FOLDERS, parts: PARTS }) {
  const order = Object.keys(rules.folders);
  const problems = order.flatMap((folder, rank) =>
    order
      .slice(0, rank + 1)
      .filter((above) => rules.folders[folder].split(" ").includes(above))
      .map((above) => `The list lets ${folder} import ${above}, which is not below it: that allows a cycle`),
  );
  for (const [path, text] of Object.entries(sources)) {
    const from = placeOf(path);
    if (!order.includes(from.folder) || rankIn(rules.parts[from.folder]?.split(/\s+/) ?? [from.part], from.part) < 0) {
      problems.push(`lib/${path} is in a folder that the list does not have`);
      continue;
    }
    for (const [, name] of text.matchAll(
      /(?:^(?:import|export|\}) ?[^"\n]*?from |^import |import\(\s*)"(\.[^"]+\.js(?=")|@aws-sdk)/gm,
    )) {
      const to = name === "@aws-sdk" ? { folder: name } : placeOf(join(dirname(path), name));
      const problem = complaint(from, to, rules);
      if (problem) problems.push(`lib/${path} ${problem} (${name})`);
    }
  }
  return problems;
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const lib = fileURLToPath(new URL("../lib", import.meta.url));
  const paths = readdirSync(lib, { recursive: true }).filter((path) => /\.tsx?$/.test(path));
  const problems = importProblems(
    Object.fromEntries(paths.map((path) => [path, readFileSync(join(lib, path), "utf8")])),
  );
  for (const problem of problems) console.error(problem);
  if (problems.length > 0) console.error(`The allow-list is in ${relative(".", process.argv[1])}.`);
  process.exitCode = problems.length > 0 ? 1 : 0;
}
