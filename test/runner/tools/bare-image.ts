import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { findProgram } from "../../../lib/runner/process/environment.js";
import { temporaryFolder } from "../../support/folders.js";
import { runJob, shellWork } from "../harness.js";

/** Runs a script on a runner of an installation whose image has neither `aws` nor `jq`. */
export function onBareImage(script: string, mirror: string, installToolchains = true) {
  const bin = temporaryFolder();
  for (const name of ["bash", "sh", "git", "cat", "tar", "bzip2", "chmod", "uname"])
    symlinkSync(findProgram(name, process.env.PATH), join(bin, name));
  const machine = { installToolchains, env: { PATH: bin, SLIPWAY_TOOLS_MIRROR: mirror } };
  return runJob({ ...shellWork([`{ ${script}; } > "$OUT/trace" 2>&1`]), timeoutSeconds: 280 }, { machine });
}
