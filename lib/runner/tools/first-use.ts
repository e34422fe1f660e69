import { once } from "node:events";
import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { type AddressInfo, createServer } from "node:net";
import { basename, delimiter, join } from "node:path";
import { createInterface } from "node:readline";
import { messageOf, UserError } from "../../base/errors.js";
import type { ProcessResult } from "../../step-kit/step.js";
import { downloadVerified, originOf, PINNED } from "../../steps/support/tools.js";
import { findProgram } from "../process/environment.js";
import { RELEASES, type Release } from "./releases.js";

export interface FirstUseHost {
  /** The call's private folder. */
  folder: string;
  /** The runner's own environment, which may name a mirror. */
  machineEnv: NodeJS.ProcessEnv;
  log(line: string): void;
  run(command: string, args: string[], signal: AbortSignal): Promise<ProcessResult>;
}

const quoted = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`;

/** Asks the runner for the program and then becomes it. Its input and output are the program's alone. */
function launcher(name: string, program: string, port: number): string {
  return `#!/usr/bin/env bash
if [[ ! -e ${quoted(`${program}.ready`)} ]]; then
  problem=$(exec 3<>/dev/tcp/127.0.0.1/${port} && echo ${name} >&3 && read -r answer <&3 && echo "$answer") &&
    [[ -z $problem ]] || { echo "${name} could not be provided: $problem" >&2; exit 127; }
fi
exec ${quoted(program)} "$@"
`;
}

/** Provides the programs that scripts take for granted and the image lacks. Each is downloaded when it is first run. */
export class FirstUse {
  private readonly ended = new AbortController();
  private readonly installs = new Map<string, Promise<void>>();
  private readonly server = createServer((socket) => {
    createInterface({ input: socket })
      .on("error", () => socket.destroy())
      .once("line", (name) => void this.answer(name).then((problem) => socket.end(`${problem}\n`)));
    socket.on("error", () => socket.destroy()).unref();
  }).unref();

  constructor(private readonly host: FirstUseHost) {}

  /** Puts the launchers last on the PATH, so that a program which the job installs itself comes first. */
  async offer(env: NodeJS.ProcessEnv): Promise<NodeJS.ProcessEnv> {
    const missing = Object.keys(RELEASES).filter((name) => findProgram(name, env.PATH) === name);
    if (missing.length === 0 || process.platform !== "linux") return env;
    await once(this.server.listen(0, "127.0.0.1"), "listening");
    const { port } = this.server.address() as AddressInfo;
    const launchers = join(this.host.folder, "tools/launchers");
    await mkdir(launchers, { recursive: true });
    for (const name of missing)
      await writeFile(join(launchers, name), launcher(name, this.programOf(name), port), { mode: 0o755 });
    return { ...env, PATH: `${env.PATH}${delimiter}${launchers}` };
  }

  async close(): Promise<void> {
    this.ended.abort();
    this.server.close();
    await Promise.allSettled(this.installs.values());
  }

  private prefixOf(name: string): string {
    return join(this.host.folder, "tools", name);
  }

  private programOf(name: string): string {
    return join(this.prefixOf(name), "bin", name);
  }

  /** What went wrong, on one line, or nothing. Uses at the same time share one download, and a later use tries again. */
  private async answer(name: string): Promise<string> {
    const release = Object.hasOwn(RELEASES, name) ? RELEASES[name] : undefined;
    if (!release) return "Slipway has no such program";
    const install = this.installs.get(name) ?? this.install(name, release);
    this.installs.set(name, install);
    try {
      await install;
      return "";
    } catch (error) {
      this.installs.delete(name);
      return messageOf(error).replace(/\s+/g, " ");
    }
  }

  private async install(name: string, release: Release): Promise<void> {
    const { signal } = this.ended;
    const architecture = process.arch === "arm64" ? "arm64" : "x64";
    const prefix = this.prefixOf(name);
    await rm(prefix, { recursive: true, force: true });
    await mkdir(join(prefix, "bin"), { recursive: true });
    const downloads = await mkdtemp(join(prefix, "download-"));

    const run = async (command: string, args: string[]): Promise<string> => {
      const { exitCode, stdout, tail } = await this.host.run(command, args, signal);
      if (exitCode !== 0) throw new UserError(`${command} failed: ${tail}`);
      return stdout.trim();
    };
    const { machineEnv } = this.host;
    const origin = originOf(machineEnv.SLIPWAY_TOOLS_MIRROR || (await release.origin(run)), machineEnv);
    const { path, sha256 } = release.file(architecture);
    const download = join(downloads, basename(path));
    await downloadVerified({ url: `${origin}/${path}`, expected: sha256, authority: PINNED }, download, signal);
    await release.install({ prefix, download, run });
    await rm(downloads, { recursive: true });
    await writeFile(`${this.programOf(name)}.ready`, "");
    this.host.log(`Downloaded ${name} ${release.version} and verified it against ${PINNED}`);
  }
}
