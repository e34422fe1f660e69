// Builds the targets named on the command line, or all of them. Each file in build/ is one target.
import { readdirSync, rmSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { metafiles } from "./bundle.mjs";
import { bundledPackages } from "./bundled-packages.mjs";
import { noticesFor } from "./notices.mjs";
import { sbomFor } from "./sbom.mjs";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

const known = readdirSync("scripts/build").map((file) => file.replace(/\.mjs$/, ""));
const asked = process.argv.slice(2);
const unknown = asked.filter((target) => !known.includes(target));
if (unknown.length > 0) {
  console.error(`Unknown build target ${unknown.join(", ")}. The targets are ${known.join(", ")}.`);
  process.exit(2);
}

if (asked.length === 0) rmSync("dist", { recursive: true, force: true });
await Promise.all(
  (asked.length > 0 ? asked : known).map(async (target) => (await import(`./build/${target}.mjs`)).default()),
);
if (asked.length === 0) {
  const packages = bundledPackages(metafiles);
  writeFileSync("dist/THIRD-PARTY-NOTICES.txt", noticesFor(packages));
  writeFileSync("dist/sbom.cdx.json", sbomFor(packages));
  writeFileSync("dist/.complete", "");
}
