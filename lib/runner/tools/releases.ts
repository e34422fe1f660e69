import { chmod, mkdir, rename, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { pathToFileURL } from "node:url";
import awsCli from "./aws-cli.json" with { type: "json" };

export type Architecture = "x64" | "arm64";

export interface Installation {
  /** An empty folder, in which the program must end up as `bin/NAME`. */
  prefix: string;
  /** Holds the verified downloads under their own names, and is deleted afterwards. */
  downloads: string;
  architecture: Architecture;
  run(command: string, args: string[]): Promise<void>;
}

/** A program for Linux that scripts take for granted. */
export interface Release {
  version: string;
  /** The SHA-256 of each download, by its address. */
  files(architecture: Architecture): Record<string, string>;
  install(installation: Installation): Promise<void>;
}

const JQ_VERSION = "1.8.2";
/** From `sig/v1.8.2/sha256sum.txt` in jq's repository. */
const JQ_FILES = {
  x64: { name: "jq-linux-amd64", sha256: "b1c22172dd303f3be49e935aa56aa48a8b7a46e0bc838b4997d3bb451495870f" },
  arm64: { name: "jq-linux-arm64", sha256: "8b85c817833814ddca00a144c33705546355afccf0cf39b188f3cdb48b852309" },
};

const jq: Release = {
  version: JQ_VERSION,
  files(architecture) {
    const { name, sha256 } = JQ_FILES[architecture];
    return { [`https://github.com/jqlang/jq/releases/download/jq-${JQ_VERSION}/${name}`]: sha256 };
  },
  async install({ prefix, downloads, architecture }) {
    const file = join(downloads, JQ_FILES[architecture].name);
    await chmod(file, 0o755);
    await mkdir(join(prefix, "bin"));
    await rename(file, join(prefix, "bin/jq"));
  },
};

/** AWS publishes no checksums for its own installer, so this is conda-forge's build. See scripts/pin-aws-cli.mjs. */
const aws: Release = {
  version: awsCli.version,
  files(architecture) {
    const { installer, packages, wheels } = awsCli[architecture];
    return { ...installer, ...packages, ...wheels };
  },
  async install({ prefix, downloads, architecture, run }) {
    const local = (files: object) => Object.keys(files).map((url) => join(downloads, basename(url)));
    const { installer, packages, wheels } = awsCli[architecture];
    await run("tar", ["-xjf", ...local(installer), "-C", downloads, "bin/micromamba"]);
    const list = join(downloads, "packages.txt");
    await writeFile(list, ["@EXPLICIT", ...local(packages).map((file) => pathToFileURL(file).href)].join("\n"));
    const environment = join(prefix, "environment");
    await run(join(downloads, "bin/micromamba"), [
      ...["create", "--yes", "--quiet", "--offline", "--no-rc", "--no-env", "--no-pyc"],
      ...["--root-prefix", join(downloads, "root"), "--prefix", environment, "--file", list],
    ]);
    const libraries = join(environment, `lib/python${awsCli.python}/site-packages`);
    for (const wheel of local(wheels))
      await run(join(environment, "bin/python3"), ["-Im", "zipfile", "-e", wheel, libraries]);
    // Isolated, so that a job's own PYTHONPATH or packages cannot break it. The image may have no pager.
    const start =
      'exec "${0%/*}/../environment/bin/python3" -I -W ignore::SyntaxWarning "${0%/*}/../environment/bin/aws" "$@"';
    await mkdir(join(prefix, "bin"));
    await writeFile(join(prefix, "bin/aws"), `#!/bin/sh\nexport AWS_PAGER="\${AWS_PAGER-}"\n${start}\n`, {
      mode: 0o755,
    });
  },
};

export const RELEASES: Record<string, Release> = { aws, jq };
