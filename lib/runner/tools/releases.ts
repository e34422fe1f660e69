import { chmod, rename, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { extract } from "tar";

export type Architecture = "x64" | "arm64";

/** Runs a program, and gives its output. Throws if it fails. */
export type Run = (command: string, args: string[]) => Promise<string>;

export interface Installation {
  /** An empty folder, in which the program must end up as `bin/NAME`. */
  prefix: string;
  /** The verified download. Its folder is deleted afterwards. */
  download: string;
  run: Run;
}

/** A program for Linux that scripts take for granted. */
export interface Release {
  version: string;
  /** Where the program is published. */
  origin(run: Run): Promise<string>;
  file(architecture: Architecture): { path: string; sha256: string };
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
  origin: async () => "https://github.com",
  file(architecture) {
    const { name, sha256 } = JQ_FILES[architecture];
    return { path: `jqlang/jq/releases/download/jq-${JQ_VERSION}/${name}`, sha256 };
  },
  async install({ prefix, download }) {
    await chmod(download, 0o755);
    await rename(download, join(prefix, "bin/jq"));
  },
};

/**
 * Scripts written for version 2 pass two options that only ask for what version 1 does anyway, and that it would refuse.
 * Python is isolated, so that a job's own PYTHONPATH or packages cannot break the program.
 */
const AWS_LAUNCHER = `#!/usr/bin/env bash
arguments=()
while (($#)); do
  if [[ $1 == --cli-binary-format && \${2-} == raw-in-base64-out ]]; then shift
  elif [[ $1 != --no-cli-pager && $1 != --cli-binary-format=raw-in-base64-out ]]; then arguments+=("$1")
  fi
  shift
done
exec python3 -Es "\${0%/*}/../awscli/aws" "\${arguments[@]}"
`;

/** AWS publishes no checksums for the installer of version 2. This is its own npm package of version 1. */
const aws: Release = {
  version: "1.46.3",
  origin: (run) => run("npm", ["config", "get", "registry"]),
  file: () => ({
    path: "@aws-cdk/asset-awscli-v1/-/asset-awscli-v1-2.2.297.tgz",
    sha256: "06c5b8b00017bb6c8b7c573ad45674fa2ad358c34315955399a591c747e11200",
  }),
  async install({ prefix, download, run }) {
    const layer = "package/lib/layer.zip";
    await extract({ file: download, cwd: dirname(download) }, [layer]);
    await run("python3", ["-Im", "zipfile", "-e", join(dirname(download), layer), prefix]);
    await writeFile(join(prefix, "bin/aws"), AWS_LAUNCHER, { mode: 0o755 });
  },
};

export const RELEASES: Record<string, Release> = { aws, jq };
