// Installs the pinned tools that `npm run test:aws` needs, under .tools/.
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import "./conda-tools.mjs";
import "./step-tools.mjs";
import { installOnce } from "./install-once.mjs";

const PACKAGES = ["ministack==1.5.33", "cfn-lint==1.64.0", "cbor2==6.3.0"];

installOnce("python", PACKAGES, "Python 3.10 or later, with its venv module", (folder) => {
  execFileSync("python3", ["-m", "venv", folder], { stdio: "inherit" });
  execFileSync(join(folder, "bin/pip"), ["install", "--quiet", "--disable-pip-version-check", ...PACKAGES], {
    stdio: "inherit",
  });
});
