import * as z from "zod";
import { clip } from "../../base/text.js";
import { SECOND } from "../../base/time.js";
import type { Control } from "../control.js";
import type { Commit } from "../model/source.js";
import type { Source } from "../ports.js";

export const RelationSchema = z.enum(["ahead", "behind", "identical", "diverged"]);

type Changes = Awaited<ReturnType<Source["compare"]>>;

const PATIENCE_MS = 5 * SECOND;
const MAX_MESSAGE_LENGTH = 2000;
const CACHED = 100;
/** Cached, because the history between two hashes never changes and a polling page would exhaust GitHub's limit. */
const caches = new WeakMap<Source, Map<string, Changes>>();

async function compare(source: Source, project: string, base: string, head: string): Promise<Changes> {
  const cache = caches.get(source) ?? new Map<string, Changes>();
  caches.set(source, cache);
  const key = `${base}..${head} ${project}`;
  const cached = cache.get(key);
  if (cached) return cached;
  const { relation, commits } = await source.compare(project, base, head);
  const changes = {
    relation,
    commits: commits.map((commit) => ({ ...commit, message: clip(commit.message, MAX_MESSAGE_LENGTH) })),
  };
  if (cache.size >= CACHED) cache.clear();
  cache.set(key, changes);
  return changes;
}

/** Undefined if the comparison fails or is slow, so that a GitHub outage never keeps an approver from deciding. */
export async function changesSince(
  { source, clock }: Control,
  project: string,
  live: Commit | null | undefined,
  next: Commit | null,
): Promise<Changes | undefined> {
  if (!live || !next) return undefined;
  const done = new AbortController();
  const late = clock.sleep(PATIENCE_MS, done.signal).then(() => undefined);
  return Promise.race([compare(source, project, live.sha, next.sha), late])
    .catch(() => undefined)
    .finally(() => done.abort());
}
