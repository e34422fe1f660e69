// Installs programs from conda-forge, each as .tools/conda/<name>/bin. `node scripts/conda-tools.mjs` installs them all.
import { execFileSync } from "node:child_process";
import { installOnce } from "./install-once.mjs";
import { MICROMAMBA, requireTools } from "./required-tools.mjs";

/** To add a program, add a line. A test finds it with `condaBin(name)`. */
const PROGRAMS = {
  node20: ["nodejs=20.20.2"],
  node24: ["nodejs=24.16.0"],
  powershell: ["powershell=7.6.6"],
  "git-lfs": ["git-lfs=3.7.1"],
  terraform: ["terraform=1.15.5"],
  opentofu: ["opentofu=1.11.5"],
  "terraform-provider-aws": ["terraform-provider-aws=6.46.0"],
  kubernetes: ["kubernetes-server=1.34.3", "kubernetes-client=1.34.3", "etcd=3.4.16"],
  helm: ["kubernetes-helm=4.2.0"],
};

requireTools([MICROMAMBA]);
for (const [name, specs] of Object.entries(PROGRAMS)) {
  installOnce(`conda/${name}`, specs, "access to conda-forge", (folder) => {
    const onlyCondaForge = ["--override-channels", "--channel", "conda-forge"];
    execFileSync("micromamba", ["create", "--quiet", "--yes", "--prefix", folder, ...onlyCondaForge, ...specs], {
      stdio: "inherit",
    });
  });
}
