import { join } from "node:path";
import { UserError } from "../base/errors.js";
import { clip } from "../base/text.js";
import {
  type Assignment,
  type Checkout,
  MAX_MESSAGE_LENGTH,
  type Pass,
  type RunnerService,
  type StepReport,
} from "../step-kit/protocol.js";
import type { ProcessOptions, ProcessResult } from "../step-kit/step.js";
import { unlessAborted } from "../step-kit/stopping.js";
import { findStep } from "../steps/index.js";
import { AwsAccess } from "./aws-access.js";
import type { Masker } from "./masking/masker.js";
import { JobSecrets } from "./masking/secrets.js";
import { type Fill, fillFrom } from "./masking/values.js";
import { findProgram, inheritedEnvironment, jobVariables } from "./process/environment.js";
import type { JobFolder } from "./process/job-folder.js";
import { Processes } from "./process/processes.js";
import { provideToolchains } from "./process/toolchains.js";
import { FirstUse } from "./tools/first-use.js";
import { BlobTransfer } from "./transport/blob-transfer.js";
import type { JobLog } from "./transport/job-log.js";
import { checkOut } from "./workspace/checkout.js";

export interface RunnerMachine {
  /** Each call makes its private folder here. */
  workFolder: string;
  /** The folder for files that outlive a call. */
  cacheFolder: string;
  /** The environment that jobs inherit. */
  env: NodeJS.ProcessEnv;
  /** Whether a job's toolchains, `aws` and `jq` may be installed. If not, the job uses what is on the PATH. */
  installToolchains: boolean;
  /** Secrets that the machine holds anyway. They are masked even in a job that does not name them. */
  knownSecrets?: string[];
  /** Begins the mark of every process that a job starts, so that the machine's owner can find them all. */
  processMark?: string;
  /** Cancels the job, with the signal's reason as its error. */
  signal?: AbortSignal;
}

export interface CallSetting {
  assignment: Assignment;
  service: RunnerService;
  pass: Pass;
  machine: RunnerMachine;
  masker: Masker;
  log: JobLog;
  /** Aborted on a cancel, after which there is still time to clean up. */
  cancelled: AbortSignal;
  /** Aborted when the control plane has given the job up: nothing more may run. */
  disowned: AbortSignal;
  report(steps: StepReport[]): void;
}

/** What step jobs and shell jobs both need during one call: a folder, secrets, a checkout, processes, blobs and AWS. */
export class CallContext {
  readonly folder: string;
  readonly workspace: string;
  readonly secrets: JobSecrets;
  readonly processes: Processes;
  readonly blobs: BlobTransfer;
  readonly aws: AwsAccess;
  readonly fill: Fill;
  /** The environment for the runner's own tools: git and the container engine. */
  readonly hostEnv: NodeJS.ProcessEnv;
  private readonly firstUse: FirstUse;
  private checkedOut: Promise<Checkout> | undefined;
  private toolchainEnv: Promise<NodeJS.ProcessEnv> | undefined;

  constructor(
    readonly setting: CallSetting,
    jobFolder: JobFolder,
  ) {
    const { assignment, service, pass, machine, masker, log } = setting;
    this.folder = jobFolder.path;
    this.workspace = join(this.folder, "workspace");
    this.secrets = new JobSecrets(masker);
    this.processes = new Processes(jobFolder, log, machine.processMark);
    this.blobs = new BlobTransfer((key, mode) => service.blob(pass, key, mode));
    this.aws = new AwsAccess({ assignment, folder: this.folder, masker, log: (line) => log.line(line) }, (role) =>
      service.credentials(pass, role),
    );
    this.fill = fillFrom(this.secrets, (job) => this.artifactFolder(job));
    this.hostEnv = inheritedEnvironment(machine.env);
    this.firstUse = new FirstUse({
      folder: this.folder,
      machineEnv: machine.env,
      log: (line) => log.line(line),
      run: (command, args, signal) =>
        this.processes.run(command, args, {
          cwd: this.folder,
          env: { ...this.hostEnv, HOME: this.folder },
          signal,
          capture: true,
        }),
    });
  }

  artifactFolder(job: number): string {
    return join(this.folder, "needs", `${job}`);
  }

  /** Fills the workspace, once. */
  checkOut(signal: AbortSignal): Promise<Checkout> {
    const { assignment, service, pass, masker } = this.setting;
    const { work } = assignment;
    const isBuild = work.kind === "step" && work.produces !== undefined;
    // Only scripts and builds can ask git for history.
    const history = work.kind === "shell" || isBuild || findStep(work.type)?.scripts !== undefined;
    this.checkedOut ??= unlessAborted(service.checkout(pass), signal).then(async (source) => {
      const host = { processes: this.processes, env: this.hostEnv, masker, signal };
      const gaps = await checkOut(source, this.workspace, history, host);
      const lacking = gaps.flatMap(({ message, inherent }) => (inherent ? [] : `${message}\n`)).join("");
      if (isBuild && lacking) {
        throw new UserError(`${lacking}Nothing was built, because later runs would reuse an incomplete build.`);
      }
      for (const { message } of gaps) {
        this.setting.log.line(`Warning: ${message}`);
        await unlessAborted(service.warn(pass, clip(masker.mask(message), MAX_MESSAGE_LENGTH)), signal);
      }
      return source;
    });
    return this.checkedOut;
  }

  /** Runs one of the job's own processes, with its toolchains and credentials. */
  async exec(
    command: string,
    args: string[],
    options: ProcessOptions & { signal: AbortSignal },
  ): Promise<ProcessResult> {
    const { cwd = this.folder, role, signal } = options;
    this.toolchainEnv ??= this.withToolchains(signal).then((env) =>
      this.setting.machine.installToolchains ? this.firstUse.offer(env) : env,
    );
    const base = await unlessAborted(this.aws.environment(await this.toolchainEnv, role), signal);
    const env: NodeJS.ProcessEnv = { ...base, ...jobVariables(this.setting.assignment), ...options.env };
    // Find the command on the runner's PATH. A PATH that the job sets applies only to what the command starts.
    const program = env.PATH === base.PATH ? command : findProgram(command, base.PATH);
    return this.processes.run(program, args, { ...options, cwd, env });
  }

  /** Ends what is still running. The folder stays. */
  async end(): Promise<void> {
    await Promise.all([this.firstUse.close(), this.processes.end(), this.aws.close()]);
  }

  private async withToolchains(signal: AbortSignal): Promise<NodeJS.ProcessEnv> {
    const { assignment, machine, log } = this.setting;
    if (assignment.placement.toolchains.length === 0) return this.hostEnv;
    return provideToolchains(assignment.placement.toolchains, this.hostEnv, {
      install: machine.installToolchains,
      cache: machine.cacheFolder,
      log: (line) => log.line(line),
      run: (script, env) =>
        this.processes.run("bash", ["-c", script], { cwd: this.folder, env, signal, capture: true }),
    });
  }
}
