import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

/** Has `install` make the folder .tools/<name>, unless that already holds these packages. */
export function installOnce(name, packages, needs, install) {
  const folder = fileURLToPath(new URL(`../.tools/${name}`, import.meta.url));
  const stamp = join(folder, "installed.txt");
  // An environment holds absolute paths, so a moved one is installed again.
  const wanted = [folder, ...packages].join("\n");
  if (existsSync(stamp) && readFileSync(stamp, "utf8") === wanted) return;

  console.error(`Installing ${packages.join(", ")} in ${folder}`);
  rmSync(folder, { recursive: true, force: true });
  try {
    install(folder);
  } catch (error) {
    console.error(`Could not install ${packages.join(", ")}. That needs ${needs}: ${error.message}`);
    process.exit(1);
  }
  writeFileSync(stamp, wanted);
}
