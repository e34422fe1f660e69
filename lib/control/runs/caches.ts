import { hashOf } from "../../base/hash.js";
import { DAY } from "../../base/time.js";
import type { Job, Stage } from "../../plan/plan.js";
import type { Control } from "../control.js";
import type { Run } from "../model/run.js";
import { BlobKeys, TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";

// Whose a cache is, and how long it stays. The runner names the blob, by the content of the key files.

/** More than one, so that a revert or a rollback finds its cache. */
const KEPT_PER_JOB = 3;
const IDLE_DAYS = 14;
const MAX_BYTES_PER_OWNER = 10 * 1024 ** 3;
const HASH_LENGTH = 32;

interface CacheRecord {
  blob: string;
  /** Stands for the pipeline or blueprint. */
  owner: string;
  usedAt: number;
}

interface PlacedJob {
  run: Run;
  stage: Stage;
  job: Job;
}

const cacheTable = (control: Control) => new Table<CacheRecord>(control, TableKeys.caches);
const ownerOf = ({ project, kind, name }: Run): string => hashOf([project, kind, name]).slice(0, HASH_LENGTH);
const lastUsedFirst = (records: CacheRecord[]): CacheRecord[] => records.toSorted((a, b) => b.usedAt - a.usedAt);

/** The only caches that a job may touch. What staging or a side branch saves therefore never reaches production. */
export function cachePrefixOf({ run, stage, job }: PlacedJob): string | undefined {
  const { work, key, placement } = job;
  if (!work.cache) return undefined;
  const identity = hashOf({
    // An artifact and a step may have the same key.
    job: [key, work.kind === "step" && work.produces !== undefined],
    paths: work.cache.paths,
    architecture: placement.architecture,
    place: [stage.name, run.environment ?? null],
    sideBranch: run.offBranch ? (run.branch ?? "") : null,
  });
  return BlobKeys.cachesOfJob(ownerOf(run), identity.slice(0, HASH_LENGTH));
}

export function isCacheOf(placed: PlacedJob, blob: string): boolean {
  const prefix = cachePrefixOf(placed);
  return prefix !== undefined && blob.startsWith(prefix) && /^[0-9a-f]{64}\.tgz$/.test(blob.slice(prefix.length));
}

async function deleteCache(control: Control, { blob }: CacheRecord): Promise<void> {
  await control.blobs.delete(blob);
  await cacheTable(control).delete(blob);
}

/** Called before the runner gets access, so that no cache is ever stored without a record for the sweep to find. */
export async function noteCacheUse(control: Control, placed: PlacedJob, blob: string, mode: "read" | "write") {
  const table = cacheTable(control);
  const record = { blob, owner: ownerOf(placed.run), usedAt: control.clock.now() };
  await table.update(blob, (known) => (known || mode === "write" ? record : undefined));
  if (mode === "read") return;
  const others = (await table.all(cachePrefixOf(placed))).filter((other) => other.blob !== blob);
  for (const old of lastUsedFirst(others).slice(KEPT_PER_JOB - 1)) await deleteCache(control, old);
}

/** Deletes the caches that are idle, and the least recently used of an owner that has too much. */
export async function sweepCaches(control: Control): Promise<void> {
  const cutoff = control.clock.now() - Math.min(IDLE_DAYS, control.settings.retentionDays) * DAY;
  const totals = new Map<string, number>();
  for (const record of lastUsedFirst(await cacheTable(control).all())) {
    const total = (totals.get(record.owner) ?? 0) + ((await control.blobs.size(record.blob)) ?? 0);
    totals.set(record.owner, total);
    if (record.usedAt < cutoff || total > MAX_BYTES_PER_OWNER) await deleteCache(control, record);
  }
}
