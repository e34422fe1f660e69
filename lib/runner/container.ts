import { chmod, mkdir } from "node:fs/promises";
import { UserError } from "../base/errors.js";
import { randomKey } from "../base/hash.js";
import { shellQuote } from "../base/text.js";
import { MINUTE, SECOND } from "../base/time.js";
import type { Container } from "../plan/plan.js";
import type { ProcessResult } from "../step-kit/step.js";
import type { CallContext } from "./call-context.js";
import { onDeath, tryShell } from "./process/guardian.js";
import { GRACE_MS, type Launch, NotInstalled, within } from "./process/processes.js";
import { powerShellArguments } from "./script/powershell.js";
import { BASH_OPTIONS, type ScriptFile, scriptsFolder } from "./shells.js";

/** The container's first process. It reaps orphans, and ends at once when asked to. */
const KEEP_ALIVE = "trap 'exit 0' TERM; while :; do sleep 3600 & wait $!; done";
/** Prints the workspace's owner, and the user and group of the container's processes, all as the container sees them. */
const OWNERS = "echo $(stat -c %u .) $(id -u) $(id -g)";
/** Matches an engine's warning that it dropped a limit. A warning about swap alone does not count. */
const NOT_ENFORCED = /^.*(?:discarded|not supported and ignored).*$/im;
/** An image as a Dockerfile's `FROM` takes it. Podman would also read a host's files by a name such as `dir:/path`. */
const IMAGE = /^(?!(?:dir|oci|oci-archive|docker-archive|docker-daemon|containers-storage|sif|tarball):)\w[\w./:@-]*$/;

/** What a container sees beside its workspace and scripts. Each folder has the same path inside. */
export interface Mounts {
  inputs: string[];
  gitObjects: string[];
}

/** The one container in which all of a job's steps run. Its image needs only `sh` and `sleep`. */
export class JobContainer {
  private readonly name = `slipway-${randomKey().slice(0, 16)}`;
  private engine = "";
  private withdraw: (() => void) | undefined;
  private started = false;
  /** The folders that the container may write to. */
  private own: string[] = [];

  constructor(
    private readonly call: CallContext,
    private readonly options: Container,
  ) {}

  async start({ inputs, gitObjects }: Mounts, signal: AbortSignal): Promise<void> {
    const { image } = this.options;
    if (!IMAGE.test(image)) throw new UserError(`"${image}" is not the name of a container image`);
    await this.findEngine(signal);
    this.call.setting.log.line(`Starting a container of ${image} with ${this.engine}`);
    this.own = [this.call.workspace, ...inputs];
    await mkdir(scriptsFolder(this.call));
    // The image may run as any user, who must be able to enter the workspace. The parent folder keeps host users out.
    await chmod(this.call.workspace, 0o755);
    this.withdraw = onDeath(this.removalCommand());
    const { exitCode, tail } = await this.ask(
      [
        ...["run", "--detach", `--name=${this.name}`, `--label=slipway.run=${this.call.setting.assignment.run}`],
        ...this.restrictions(),
        ...this.volumes(gitObjects),
        ...[`--workdir=${this.call.workspace}`, "--entrypoint=sh", image, "-c", KEEP_ALIVE],
      ],
      signal,
    );
    if (exitCode !== 0) throw new UserError(`The container of ${image} did not start: ${tail}`);
    this.started = true;
    const dropped = NOT_ENFORCED.exec(tail)?.[0];
    if (dropped)
      throw new UserError(`${this.engine} cannot enforce the container's options on this machine: ${dropped}`);
    await this.handOver(signal);
  }

  /** Passes variables on standard input, so that they show in no command line and cannot affect the engine's client. */
  async run(file: ScriptFile, env: Record<string, string>, signal: AbortSignal): Promise<number> {
    await tryShell(`chmod -R a+rX ${shellQuote(scriptsFolder(this.call))}`);
    const exports = Object.entries({ ...env, ...file.env })
      .filter(([name]) => /^[A-Za-z_]\w*$/.test(name))
      .map(([name, value]) => `export ${name}=${shellQuote(value)}`);
    const { exitCode } = await this.ask(["exec", "--interactive", this.name, "sh", "-s"], signal, {
      capture: false,
      stdin: ["{", ...exports, startScript(file), "} </dev/null 2>&1", ""].join("\n"),
      stopRemote: (ended) => this.stopProcesses(ended),
    });
    return exitCode;
  }

  async remove(): Promise<void> {
    if (!this.withdraw) return;
    const signal = AbortSignal.timeout(5 * MINUTE);
    const { exitCode, tail } = await this.ask(["rm", "--force", "--volumes", this.name], signal);
    if (exitCode === 0 || !this.started) this.withdraw();
    else this.call.setting.log.line(`Warning: the container ${this.name} could not be removed: ${tail}`);
    if (this.started && process.getuid?.()) await this.reclaimFiles(signal);
  }

  private volumes(readOnly: string[] = []): string[] {
    return [
      ...this.own.map((path) => `--volume=${path}:${path}`),
      // Read-only: if the container could put a link among the scripts, the runner would write through that link.
      ...[scriptsFolder(this.call), ...readOnly].map((path) => `--volume=${path}:${path}:ro`),
    ];
  }

  private restrictions(): string[] {
    const { pullPolicy, network, cpu, memory, readOnly, noNewPrivileges, capDrop, tmpfs } = this.options;
    return [
      `--pull=${pullPolicy === "if-not-present" ? "missing" : pullPolicy}`,
      `--network=${network}`,
      ...(cpu ? [`--cpus=${cpu}`] : []),
      ...(memory ? [`--memory=${memory}`] : []),
      ...(readOnly ? ["--read-only"] : []),
      // Podman would otherwise leave /tmp and /run writable.
      ...(readOnly && /podman[^/]*$/.test(this.engine) ? ["--read-only-tmpfs=false"] : []),
      ...(noNewPrivileges ? ["--security-opt=no-new-privileges"] : []),
      ...capDrop.map((capability) => `--cap-drop=${capability}`),
      ...tmpfs.map((mount) => `--tmpfs=${mount}`),
    ];
  }

  private async findEngine(signal: AbortSignal): Promise<void> {
    const chosen = this.call.setting.machine.env.SLIPWAY_CONTAINER_ENGINE;
    const reasons: string[] = [];
    // Buildah may be chosen for building images, and cannot run one.
    for (const engine of chosen && !/buildah[^/]*$/.test(chosen) ? [chosen] : ["docker", "podman"]) {
      this.engine = engine;
      try {
        const { exitCode, tail } = await this.ask(["version"], signal);
        if (exitCode === 0) return;
        reasons.push(`${engine} does not work (${tail})`);
      } catch (error) {
        if (!(error instanceof NotInstalled)) throw error;
        reasons.push(`${engine} is not installed`);
      }
    }
    throw new UserError(`The job has a container, which needs Docker or Podman on its runner: ${reasons.join("; ")}`);
  }

  /** Signals inside the container, since ending the client leaves the step running. `kill -1` spares only process 1. */
  private async stopProcesses(ended: Promise<unknown>): Promise<void> {
    const send = (signal: string): Promise<unknown> =>
      this.ask(
        ["exec", this.name, "sh", "-c", `kill -s ${signal} -- -1 2>/dev/null`],
        AbortSignal.timeout(30 * SECOND),
      );
    await send("TERM");
    await within(GRACE_MS, ended);
    await send("KILL");
  }

  /** Makes the container's user the owner of its files, which keeps their modes and lets git trust the checkout. */
  private async handOver(signal: AbortSignal): Promise<void> {
    const { stdout } = await this.ask(["exec", this.name, "sh", "-c", OWNERS], signal);
    const [, owner, user, group] = /^(\d+) (\d+) (\d+)$/.exec(stdout.trim()) ?? [];
    if (owner !== undefined && owner === user) return;
    const paths = this.own.map(shellQuote).join(" ");
    if (owner !== undefined && (await this.asRoot(`chown -hR ${user}:${group} ${paths}`, signal))) return;
    this.call.setting.log.line("Warning: this image cannot be given its files, so they are made writable for everyone");
    await tryShell(`chmod -R a+rwX ${paths}`);
  }

  /** Takes back the files of the container's users, which a runner that is not root could not pack or remove. */
  private async reclaimFiles(signal: AbortSignal): Promise<void> {
    const runner = `"$(stat -c %u:%g ${shellQuote(scriptsFolder(this.call))})"`;
    await this.asRoot(`chown -hR ${runner} ${this.own.map(shellQuote).join(" ")}`, signal);
  }

  /** Runs a script as root in a separate container, because the job's container may lack the right to change owners. */
  private async asRoot(script: string, signal: AbortSignal): Promise<boolean> {
    const run = ["run", "--rm", "--pull=never", "--network=none", "--user=0:0", ...this.volumes()];
    return (await this.ask([...run, "--entrypoint=sh", this.options.image, "-c", script], signal)).exitCode === 0;
  }

  private removalCommand(): string {
    const settings = Object.entries(this.call.hostEnv)
      .filter(([name]) => /^(?:PATH|HOME|XDG_\w+|DOCKER_\w+|CONTAINERS?_\w+)$/.test(name))
      .map(([name, value]) => `${name}=${value}`);
    return ["env", ...settings, this.engine, "rm", "--force", "--volumes", this.name].map(shellQuote).join(" ");
  }

  private ask(args: string[], signal: AbortSignal, launch: Partial<Launch> = {}): Promise<ProcessResult> {
    const { processes, folder, hostEnv } = this.call;
    return processes.run(this.engine, args, { cwd: folder, env: hostEnv, signal, capture: true, ...launch });
  }
}

function startScript({ shell, path }: ScriptFile): string {
  const script = shellQuote(path);
  if (shell === "powershell") {
    return `command -v pwsh >/dev/null || { echo "PowerShell (pwsh) is not installed in this image"; exit 127; }
exec pwsh ${powerShellArguments(path).map(shellQuote).join(" ")}`;
  }
  return `if command -v bash >/dev/null; then exec bash ${BASH_OPTIONS.join(" ")} ${script}; fi
echo "Warning: this image has no bash, so the step runs in sh"
if (set -o pipefail) 2>/dev/null; then exec sh -eo pipefail ${script}; fi
exec sh -e ${script}`;
}
