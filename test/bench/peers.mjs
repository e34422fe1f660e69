import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./scratch.mjs";

const PEERS = { "gitlab-ci-local": "4.75.1", wireit: "0.15.0" };
const FOLDER = join(ROOT, ".tools/bench");

function isInstalled([name, version]) {
  const manifest = join(FOLDER, "node_modules", name, "package.json");
  return existsSync(manifest) && JSON.parse(readFileSync(manifest, "utf8")).version === version;
}

/** Gives the folder of their commands. */
export function installPeers() {
  if (!Object.entries(PEERS).every(isInstalled)) {
    mkdirSync(FOLDER, { recursive: true });
    writeFileSync(join(FOLDER, "package.json"), JSON.stringify({ private: true, dependencies: PEERS }));
    const flags = ["--prefix=.", "--ignore-scripts", "--no-audit", "--no-fund", "--loglevel=error"];
    execFileSync("npm", ["install", ...flags], { cwd: FOLDER, stdio: ["ignore", process.stderr, process.stderr] });
  }
  return join(FOLDER, "node_modules/.bin");
}
