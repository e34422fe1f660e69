// Pins the packages of the AWS CLI that runners download, with their registries' checksums. Needs micromamba and pip.
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const AWS_CLI = "2.34.24";
const PYTHON = "3.13";
const MICROMAMBA = "2.9.0";
/** These come from PyPI, which has the versions that the CLI needs for both architectures. */
const WHEELS = ["awscrt", "docutils"];

const UNUSED = join(tmpdir(), "unused");

function solve(platform, ...specs) {
  const args = ["create", "--yes", "--dry-run", "--json", "--prefix", UNUSED, "--platform", platform];
  const options = { env: { ...process.env, CONDA_OVERRIDE_GLIBC: "2.28" }, encoding: "utf8" };
  const answer = execFileSync("micromamba", [...args, "--override-channels", "-c", "conda-forge", ...specs], options);
  return JSON.parse(answer).actions.LINK.filter(({ name }) => name !== "pip");
}

const pins = (packages) =>
  Object.fromEntries(
    packages.map(({ subdir, fn, sha256 }) => [`https://conda.anaconda.org/conda-forge/${subdir}/${fn}`, sha256]),
  );

function wheels(machine, requirements) {
  const args = [
    "install",
    "--quiet",
    "--dry-run",
    "--report=-",
    "--no-deps",
    "--only-binary=:all:",
    "--target",
    UNUSED,
  ];
  const target = [`--platform=manylinux2014_${machine}`, `--python-version=${PYTHON}`];
  const report = JSON.parse(execFileSync("python3", ["-m", "pip", ...args, ...target, ...requirements]));
  return Object.fromEntries(
    report.install.map(({ download_info: { url, archive_info } }) => [url, archive_info.hashes.sha256]),
  );
}

// conda-forge's package of the CLI is plain Python, so that of x64 serves both architectures.
const solved = solve("linux-64", `awscli=${AWS_CLI}`, `python=${PYTHON}`);
const cli = solved.find(({ name }) => name === "awscli");
const needs = cli.depends.filter((spec) => !WHEELS.includes(spec.split(" ")[0]));
const requirements = solved
  .filter(({ name }) => WHEELS.includes(name))
  .map(({ name, version }) => `${name}==${version}`);

const pinsFor = (platform, machine) => ({
  installer: pins(solve(platform, `micromamba=${MICROMAMBA}`)),
  packages: pins([...solve(platform, `python=${PYTHON}`, ...needs), cli]),
  wheels: wheels(machine, requirements),
});

const pinned = {
  version: AWS_CLI,
  python: PYTHON,
  x64: pinsFor("linux-64", "x86_64"),
  arm64: pinsFor("linux-aarch64", "aarch64"),
};
writeFileSync(new URL("../lib/runner/tools/aws-cli.json", import.meta.url), `${JSON.stringify(pinned, null, 2)}\n`);
