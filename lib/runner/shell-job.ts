import { mkdir, rm } from "node:fs/promises";
import { basename, join } from "node:path";
import { messageOf, UserError } from "../base/errors.js";
import { clip } from "../base/text.js";
import { type ShellStep, type ShellWork, valuesOf } from "../plan/plan.js";
import { partsOf } from "../plan/value.js";
import { unpackArchive } from "../step-kit/archive/unpack.js";
import { type CallResult, MAX_MESSAGE_LENGTH, type StepReport, type StoredFile } from "../step-kit/protocol.js";
import { Cancelled, duration, Limit, unlessAborted } from "../step-kit/stopping.js";
import type { CallContext } from "./call-context.js";
import { JobContainer } from "./container.js";
import { JobCache } from "./job-cache.js";
import { scriptOf } from "./masking/values.js";
import { fitsEnvironment, jobVariables } from "./process/environment.js";
import { queuedReports, runSteps } from "./shell-steps.js";
import { runScriptFile, writeScript } from "./shells.js";
import { brokenLinks, packArtifact, selectArtifact } from "./workspace/artifacts.js";
import { borrowedObjects } from "./workspace/checkout.js";

const SHORTEST_ERROR = 100;

/** Runs a blueprint's job: its workspace and inputs, its steps, then its artifact. */
export function runShellJob(call: CallContext, work: ShellWork): Promise<CallResult> {
  return new ShellJob(call, work).run();
}

class ShellJob {
  private readonly reports: StepReport[];
  private readonly env: Record<string, string>;
  private readonly cache: JobCache;
  private container: JobContainer | undefined;

  constructor(
    private readonly call: CallContext,
    private readonly work: ShellWork,
  ) {
    this.cache = new JobCache(call);
    this.reports = queuedReports(work.steps);
    this.env = { ...work.env, SLIPWAY_WORKSPACE: call.workspace };
  }

  async run(): Promise<CallResult> {
    const { cancelled, log } = this.call.setting;
    const failures: unknown[] = [];
    const attempt = <T>(part: Promise<T>): Promise<T | undefined> =>
      part.catch((error: unknown) => {
        failures.push(error);
        log.line(`Error: ${messageOf(error)}`);
        return undefined;
      });

    const ending = await attempt(this.runWithinLimits());
    if (this.container) await attempt(this.container.remove());
    // Nothing may write to the workspace while it is packed.
    await this.call.processes.end();
    const isCancelled = [ending?.interruption, ...failures].some((cause) => cause instanceof Cancelled);
    const artifact = ending && !isCancelled ? await attempt(this.storeArtifact()) : undefined;

    for (const report of this.reports) if (report.status === "queued") report.status = "skipped";
    const steps = this.maskedReports();
    if (isCancelled || (cancelled.aborted && failures.length > 0)) {
      return { status: "cancelled", error: messageOf(cancelled.reason), steps };
    }
    const failed = steps.find((step) => step.status === "failed");
    const errors = failed ? [`Step "${failed.name}": ${failed.error}`] : [];
    for (const cause of [ending?.interruption ?? [], failures].flat()) {
      if (messageOf(cause) !== failed?.error) errors.push(messageOf(cause));
    }
    if (errors.length > 0) return { status: "failed", error: errors.join(". "), steps, artifact };
    await this.cache.save(cancelled);
    return { status: "succeeded", steps, artifact };
  }

  /** Runs the steps, and returns what interrupted them, if anything. Throws if they could not be started. */
  private async runWithinLimits(): Promise<{ interruption?: unknown }> {
    const { cancelled, disowned, log, report } = this.call.setting;
    const { timeoutSeconds, teardownSeconds } = this.work;
    const job = new Limit(cancelled).after(timeoutSeconds, `The job timed out after ${duration(timeoutSeconds)}`);
    const teardown = new Limit(disowned);
    teardown.after(teardownSeconds, `Clean-up timed out after ${duration(teardownSeconds)}`, job.signal);
    try {
      await this.setUp(job.signal).catch((error: unknown) => {
        throw job.signal.aborted ? job.signal.reason : error;
      });
      await runSteps(this.work.steps, this.reports, {
        prepare: (step, index) => this.prepare(step, index),
        interrupted: job.signal,
        over: teardown.signal,
        log: (line) => log.line(line),
        changed: () => report(this.maskedReports()),
      });
      return { interruption: job.signal.reason };
    } finally {
      job.release();
      teardown.release();
    }
  }

  private async setUp(signal: AbortSignal): Promise<void> {
    const { call, work } = this;
    const { assignment, service, pass } = call.setting;
    const values = valuesOf({ ...work, steps: work.steps.filter((step) => step.enabled) });
    await unlessAborted(
      call.secrets.load(values, () => service.secrets(pass)),
      signal,
    );
    for (const [name, value] of Object.entries(this.env)) {
      if (fitsEnvironment(value)) continue;
      call.setting.log.line(`Warning: ${name} is too large for the environment. Scripts can read it as vars.${name}.`);
      delete this.env[name];
    }
    const source = await call.checkOut(signal);
    await this.cache.restore(signal);
    const inputs: string[] = [];
    if (assignment.releaseFile) {
      const folder = join(call.folder, "release");
      this.env.ORBN_RELEASE_FILE = join(folder, basename(assignment.releaseFile.name));
      await call.blobs.download(assignment.releaseFile, this.env.ORBN_RELEASE_FILE, signal);
      inputs.push(folder);
    }
    const needed = values.flatMap(partsOf).flatMap((part) => (part.kind === "artifactDir" ? [part.job] : []));
    for (const job of new Set(needed)) inputs.push(await this.fetchArtifact(job, signal));
    if (!work.container) return;

    this.container = new JobContainer(call, work.container);
    await this.container.start({ inputs, gitObjects: borrowedObjects(source) }, signal);
  }

  private async fetchArtifact(job: number, signal: AbortSignal): Promise<string> {
    const folder = this.call.artifactFolder(job);
    const stored = this.call.setting.assignment.neededArtifacts[job];
    await mkdir(folder, { recursive: true });
    if (stored) {
      const archive = `${folder}.tgz`;
      await this.call.blobs.download(stored, archive, signal);
      await unpackArchive(archive, folder, signal);
      await rm(archive);
    }
    return folder;
  }

  private async prepare(step: ShellStep, index: number): Promise<(signal: AbortSignal) => Promise<number>> {
    const { call, container, env } = this;
    const { assignment } = call.setting;
    const shell = step.shell ?? (process.platform === "win32" && !container ? "powershell" : "bash");
    const file = await writeScript(call, `step-${index + 1}`, shell, scriptOf(step.run, call.fill));
    if (container) return (signal) => container.run(file, { ...jobVariables(assignment), ...env }, signal);
    const role = assignment.target ? "stage" : undefined;
    return async (signal) => (await runScriptFile(call, file, { cwd: call.workspace, env, role, signal })).exitCode;
  }

  private async storeArtifact(): Promise<StoredFile | undefined> {
    const { call } = this;
    const { artifact } = this.work;
    if (!artifact) return undefined;
    const { assignment, cancelled, log } = call.setting;
    try {
      const special = new Set<string>();
      const selection = await selectArtifact(call.workspace, artifact.paths, "artifact", special);
      if (special.size > 0) {
        const names = clip([...special].join(", "), 1000);
        log.line(`Warning: the artifact ${artifact.name} leaves out these pipes, sockets or devices: ${names}`);
      }
      if (selection.size === 0) {
        log.line(`Warning: no file matches ${artifact.paths.join(", ")}, so the artifact ${artifact.name} is empty`);
        return undefined;
      }
      const broken = brokenLinks(selection);
      if (broken.length > 0) {
        log.line(
          `Warning: the artifact ${artifact.name} lacks what these links lead to: ${clip(broken.join(", "), 1000)}`,
        );
      }
      const archive = join(call.folder, "artifact.tgz");
      await packArtifact(call.workspace, selection, archive, cancelled);
      const stored = await call.blobs.upload(archive, `${assignment.blobPrefix}artifact.tgz`, cancelled);
      log.line(`Stored the artifact ${artifact.name}: ${stored.size} bytes, SHA-256 ${stored.sha256}`);
      return stored;
    } catch (error) {
      if (error instanceof UserError) throw error;
      throw new UserError(`The artifact ${artifact.name} could not be stored: ${messageOf(error)}`);
    }
  }

  private maskedReports(): StepReport[] {
    const { masker } = this.call.setting;
    // A job's step reports are stored in one record, so their errors share one message's length limit.
    const room = Math.max(SHORTEST_ERROR, MAX_MESSAGE_LENGTH / this.reports.filter(({ error }) => error).length);
    return this.reports.map((report) =>
      report.error ? { ...report, error: clip(masker.mask(report.error), Math.floor(room)) } : { ...report },
    );
  }
}
