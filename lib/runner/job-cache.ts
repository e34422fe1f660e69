import { mkdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { messageOf, NotFound } from "../base/errors.js";
import { toRaw } from "../base/raw-path.js";
import { clip } from "../base/text.js";
import type { Cache } from "../plan/plan.js";
import { unpackArchive } from "../step-kit/archive/unpack.js";
import { MAX_MESSAGE_LENGTH } from "../step-kit/protocol.js";
import { duration, Limit, unlessAborted } from "../step-kit/stopping.js";
import type { CallContext } from "./call-context.js";
import { packArtifact, type Selection, selectArtifact } from "./workspace/artifacts.js";
import { cacheKey, moveInto } from "./workspace/cache-files.js";

/** A cache exists to save time, so a job gives it up sooner than it would an artifact. */
const TRANSFER_SECONDS = 300;

/** A job's `cache`. No fault of it fails the job: each is a warning. */
export class JobCache {
  private readonly archive: string;
  /** Set where there was nothing to restore. `checkedOut` is what the cache's paths matched before the job began. */
  private wanted: { blob: string; checkedOut: Selection } | undefined;

  constructor(private readonly call: CallContext) {
    this.archive = join(call.folder, "cache.tgz");
  }

  /** Checks the revision out first. Does nothing for a job without a cache. */
  async restore(signal: AbortSignal): Promise<void> {
    const { call } = this;
    const { work, cachePrefix } = call.setting.assignment;
    const { cache } = work;
    if (!cache || !cachePrefix) return;
    await call.checkOut(signal);
    await this.attempt("could not be read, so the job runs without it", signal, (limited) =>
      this.fetch(cache, cachePrefix, limited),
    );
    signal.throwIfAborted();
  }

  /** For a job that has succeeded. A cache that was restored is not saved again. `products` are never saved. */
  async save(signal: AbortSignal, products: string[] = []): Promise<void> {
    const { call, wanted } = this;
    const { cache } = call.setting.assignment.work;
    if (!cache || !wanted) return;
    await this.attempt("was not saved", signal, async (limited) => {
      // Nothing may write to the workspace while it is packed.
      await call.processes.end();
      const selection = await selectArtifact(call.workspace, cache.paths, "cache");
      // A file of this revision must not come back in a later one that has deleted it.
      for (const path of wanted.checkedOut.keys()) selection.delete(path);
      // A later build would add to an old bundle, as zip does, or ship it as its own.
      for (const path of products) selection.delete(toRaw(join(".", path)));
      if (selection.size === 0) throw new Error(`The job made no file that matches ${cache.paths.join(", ")}`);
      await packArtifact(call.workspace, selection, this.archive, limited);
      const { size } = await call.blobs.upload(this.archive, wanted.blob, limited);
      call.setting.log.line(`Saved the cache: ${size} bytes`);
    });
  }

  private async fetch({ paths, keyFiles }: Cache, prefix: string, signal: AbortSignal): Promise<void> {
    const { workspace, blobs, folder, setting } = this.call;
    const blob = `${prefix}${await cacheKey(workspace, keyFiles, signal)}.tgz`;
    this.wanted = { blob, checkedOut: await selectArtifact(workspace, paths, "cache") };
    try {
      await blobs.download({ blob }, this.archive, signal);
    } catch (error) {
      if (!(error instanceof NotFound)) throw error;
      return setting.log.line("No cache is saved for these key files");
    }
    // Unpack beside the workspace, so that a damaged archive leaves no half of itself there.
    const unpacked = join(folder, "cache");
    try {
      await mkdir(unpacked);
      await unpackArchive(this.archive, unpacked, signal);
      await moveInto(workspace, unpacked);
    } finally {
      await rm(unpacked, { recursive: true, force: true });
    }
    this.wanted = undefined;
    setting.log.line(`Restored the cache of ${paths.join(", ")}`);
  }

  private async attempt(failure: string, signal: AbortSignal, action: (signal: AbortSignal) => Promise<void>) {
    const { assignment, service, pass, masker, log, cancelled } = this.call.setting;
    const limit = new Limit(signal).after(TRANSFER_SECONDS, `It took over ${duration(TRANSFER_SECONDS)}`);
    try {
      await action(limit.signal);
    } catch (error) {
      if (cancelled.aborted) return;
      const message = `The cache of ${assignment.jobName} ${failure}. ${messageOf(limit.signal.reason ?? error)}`;
      log.line(`Warning: ${message}`);
      await unlessAborted(service.warn(pass, clip(masker.mask(message), MAX_MESSAGE_LENGTH)), signal).catch(() => {});
    } finally {
      limit.release();
      await rm(this.archive, { force: true });
    }
  }
}
