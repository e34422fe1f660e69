import { execFileSync } from "node:child_process";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { findProgram } from "../../../lib/runner/process/environment.js";
import { temporaryFolder } from "../../support/folders.js";
import { runJob, shellWork } from "../harness.js";

/** The `python3` on a developer's PATH may be a version manager's script, which needs the rest of that PATH. */
function locate(name: string): string {
  if (name !== "python3") return findProgram(name, process.env.PATH);
  return execFileSync(name, ["-c", "import sys; print(sys.executable)"], { encoding: "utf8" }).trim();
}

/** Runs a script on a runner of an installation whose image has neither `aws` nor `jq`. With npm, the mirror is its registry. */
export function onBareImage(script: string, mirror: string, installToolchains = true, programs: string[] = []) {
  const bin = temporaryFolder();
  for (const name of ["bash", "sh", "git", "cat", "chmod", "uname", ...programs])
    symlinkSync(locate(name), join(bin, name));
  const machine = {
    installToolchains,
    env: {
      PATH: bin,
      npm_config_registry: `${mirror}/npm/`,
      SLIPWAY_TOOLS_MIRROR: programs.includes("npm") ? "" : mirror,
    },
  };
  return runJob({ ...shellWork([`{ ${script}; } > "$OUT/trace" 2>&1`]), timeoutSeconds: 280 }, { machine });
}
