// Installs the pinned tools that `npm run test:aws` needs, under .tools/.
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { installOnce } from "./install-once.mjs";
import { FOR_AWS_TESTS, requireTools } from "./required-tools.mjs";

requireTools(FOR_AWS_TESTS);
await import("./conda-tools.mjs");

// The emulator needs cbor2 for the CloudWatch calls of Terraform's provider.
const PACKAGES = ["ministack==1.5.33", "cfn-lint==1.64.0", "cbor2==6.3.0"];

installOnce("python", PACKAGES, "Python 3.10 or later, with its venv module", (folder) => {
  execFileSync("python3", ["-m", "venv", folder], { stdio: "inherit" });
  execFileSync(join(folder, "bin/pip"), ["install", "--quiet", "--disable-pip-version-check", ...PACKAGES], {
    stdio: "inherit",
  });
});
