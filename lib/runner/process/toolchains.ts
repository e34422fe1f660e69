import { delimiter, join } from "node:path";
import { UserError } from "../../base/errors.js";
import type { ProcessResult } from "../../step-kit/step.js";

export interface ToolchainHost {
  install: boolean;
  cache: string;
  log(line: string): void;
  /** Runs Bash in the folder that holds the workspace, and captures its standard output. */
  run(script: string, env: NodeJS.ProcessEnv): Promise<ProcessResult>;
}

interface Toolchain {
  /** Prints the version that the PATH gives. */
  version: string;
  /** Makes `$VERSION` available, under `$PREFIX` if it must be fetched, and prints the folder of its programs last. */
  provide: string;
  /** A variable to set, such as JAVA_HOME, and its folder's path relative to the programs' folder. */
  home?: [variable: string, way: string];
}

/** A shell function that reads versions from its input, and prints the newest that matches `$VERSION`. */
const NEWEST = `newest() { tr -d ' ' | grep -E "^\${VERSION//./\\\\.}(\\.[0-9]+)*$" | sort -V | tail -n 1; }`;

/** For pyenv, rbenv and goenv: the newest installed release of that version, or else the newest that they know. */
function managedBy(manager: string): string {
  return `
    release=$(${manager} versions --bare | newest)
    if [ -z "$release" ]; then
      release=$({ ${manager} install --list-all 2>/dev/null || ${manager} install --list; } | newest)
      [ -n "$release" ] || { echo "${manager} knows no such version" >&2; exit 1; }
      ${manager} install --skip-existing "$release" >&2
    fi
    echo "$(${manager} root)/versions/$release/bin"`;
}

/** Uses the version managers and variables of CodeBuild's standard images. */
const TOOLCHAINS: Record<string, Toolchain> = {
  node: {
    version: "node --version",
    provide: `
      kept="\${N_PREFIX:-/usr/local}/n/versions/node"
      release=$(ls "$kept" 2>/dev/null | newest)
      if [ -n "$release" ]; then echo "$kept/$release/bin"; exit; fi
      N_PREFIX="$PREFIX" n --quiet "$VERSION" >&2; echo "$PREFIX/bin"`,
  },
  python: { version: "python3 --version", provide: managedBy("pyenv") },
  ruby: { version: "ruby --version", provide: managedBy("rbenv") },
  go: { version: "go version", provide: managedBy("goenv"), home: ["GOROOT", ".."] },
  java: {
    version: "java -version 2>&1 | sed -n 's/.* version \"\\(1\\.\\)\\{0,1\\}//p'",
    provide: 'home="JAVA_${VERSION%%.*}_HOME"; echo "${!home:?is not set, so this image has no such JDK}/bin"',
    home: ["JAVA_HOME", ".."],
  },
  dotnet: {
    version: "dotnet --version",
    // The images' /global.json pins every folder to .NET 6. An empty global.json above the workspace overrides it.
    provide: `
      echo {} > global.json
      case $VERSION in *.*.*) which=(--version "$VERSION");; *.*) which=(--channel "$VERSION");; *) which=(--channel "$VERSION.0");; esac
      dotnet-install.sh "\${which[@]}" --install-dir "$PREFIX" >&2; echo "$PREFIX"`,
    home: ["DOTNET_ROOT", "."],
  },
};

/** The environment in which each of `wanted`, such as `node.22`, is the one on the PATH. */
export async function provideToolchains(
  wanted: string[],
  inherited: NodeJS.ProcessEnv,
  host: ToolchainHost,
): Promise<NodeJS.ProcessEnv> {
  let env = inherited;
  for (const name of wanted) {
    const [, tool = "", version = ""] = /^([a-z]+)\.(\d+(?:\.\d+)*)$/.exec(name.toLowerCase()) ?? [];
    const toolchain = Object.hasOwn(TOOLCHAINS, tool) ? TOOLCHAINS[tool] : undefined;
    if (!toolchain) {
      const known = Object.keys(TOOLCHAINS).join(", ");
      host.log(
        `Warning: the dependency ${name} is left out. Slipway knows ${known}, each with a version, as in node.22.`,
      );
      continue;
    }
    const mismatch = async (): Promise<string | undefined> => {
      const { stdout } = await host.run(`{ ${toolchain.version}; } 2>/dev/null`, env);
      const found = /\d+(?:\.\d+)*/.exec(stdout)?.[0];
      if (`${found}.`.startsWith(`${version}.`)) return undefined;
      return found ? `the PATH has ${tool} ${found}` : `the PATH has no ${tool}`;
    };
    const before = await mismatch();
    if (!before) continue;
    if (!host.install) {
      host.log(`Warning: the job asks for ${name}, and ${before}. Nothing is installed on this machine.`);
      continue;
    }
    host.log(`Setting up ${name}`);
    const PREFIX = join(host.cache, "toolchains", `${tool}-${version}`);
    const { exitCode, stdout, tail } = await host.run(`set -e; ${NEWEST}; ${toolchain.provide}`, {
      ...env,
      VERSION: version,
      PREFIX,
    });
    if (exitCode !== 0) throw new UserError(`The dependency ${name} cannot be had on this machine: ${tail}`);
    const programs = stdout.trim().split("\n").at(-1) ?? "";
    env = { ...env, PATH: `${programs}${delimiter}${env.PATH}` };
    if (toolchain.home) env[toolchain.home[0]] = join(programs, toolchain.home[1]);
    const after = await mismatch();
    if (after) throw new UserError(`The dependency ${name} was set up in ${programs}, and still ${after}`);
  }
  return env;
}
