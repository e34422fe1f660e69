// Installs programs from conda-forge, each as .tools/conda/<name>/bin. `node scripts/conda-tools.mjs` installs them all.
import { execFileSync } from "node:child_process";
import { installOnce } from "./install-once.mjs";

/** To add a program, add a line. A test finds it with `condaBin(name)`. */
const PROGRAMS = {
  node20: "nodejs=20.20.2",
  node24: "nodejs=24.16.0",
  terraform: "terraform=1.15.5",
};

for (const [name, spec] of Object.entries(PROGRAMS)) {
  installOnce(`conda/${name}`, [spec], "micromamba on the PATH", (folder) => {
    const onlyCondaForge = ["--override-channels", "--channel", "conda-forge"];
    execFileSync("micromamba", ["create", "--quiet", "--yes", "--prefix", folder, ...onlyCondaForge, spec], {
      stdio: "inherit",
    });
  });
}
