// What `npm run test:aws` needs of the machine. It installs the rest itself.
import { spawnSync } from "node:child_process";
import { accessSync, constants } from "node:fs";
import { delimiter, join } from "node:path";

function isOnPath(program) {
  return (process.env.PATH ?? "").split(delimiter).some((folder) => {
    try {
      accessSync(join(folder, program), constants.X_OK);
      return true;
    } catch {
      return false;
    }
  });
}

const succeeds = (command, ...args) => spawnSync(command, args, { stdio: "ignore" }).status === 0;
const fromDebian = (name, debianPackage = name) => ({ name, how: `apt-get install ${debianPackage}` });

export const MICROMAMBA = {
  name: "micromamba",
  how: "see https://mamba.readthedocs.io/en/latest/installation/micromamba-installation.html",
};

const containerEngine =
  process.env.SLIPWAY_CONTAINER_ENGINE === "docker"
    ? [fromDebian("docker", "docker.io")]
    : [fromDebian("podman"), fromDebian("runc")];

export const FOR_AWS_TESTS = [
  MICROMAMBA,
  {
    ...fromDebian("python3, 3.10 or later, with venv", "python3-venv"),
    isThere: () => succeeds("python3", "-c", "import ensurepip, sys, venv; assert sys.version_info >= (3, 10)"),
  },
  ...["git", "openssl", "zip", "unzip", "buildah", "skopeo", "docker-registry"].map((name) => fromDebian(name)),
  ...containerEngine,
  fromDebian("busybox", "busybox-static"),
];

/** Ends the process, naming every one of the tools that is missing and how to get it. */
export function requireTools(tools) {
  const missing = tools.filter(({ name, isThere = () => isOnPath(name) }) => !isThere());
  if (missing.length === 0) return;
  console.error("These tests need tools that are not on the PATH:");
  for (const { name, how } of missing) console.error(`  ${name}: ${how}`);
  console.error("On Debian or Ubuntu, `bash .ci/install-tools` installs all but micromamba.");
  process.exit(1);
}
