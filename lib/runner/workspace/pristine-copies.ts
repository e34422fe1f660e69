import { rmSync } from "node:fs";
import { join } from "node:path";
import { shellQuote } from "../../base/text.js";
import { MINUTE } from "../../base/time.js";
import { chore } from "../process/guardian.js";
import { JobFolder } from "../process/job-folder.js";

// Copying a folder costs half of what a checkout does, and next to nothing where the file system can clone. So the jobs
// of a run in this process copy one checkout, which none of them works in.

const KEEP_MS = MINUTE;

interface Pristine {
  folder: Promise<JobFolder>;
  users: number;
  expiry?: NodeJS.Timeout;
}

const pristines = new Map<string, Pristine>();
const paths = new Set<string>();

function removeAll(): void {
  for (const path of paths) rmSync(path, { recursive: true, force: true });
}

async function create(parent: string, fill: (folder: string) => Promise<void>): Promise<JobFolder> {
  const folder = await JobFolder.create(parent);
  folder.guard();
  if (paths.size === 0) process.on("exit", removeAll);
  paths.add(folder.path);
  try {
    await fill(join(folder.path, "files"));
    return folder;
  } catch (error) {
    await discard(folder);
    throw error;
  }
}

async function discard(folder: JobFolder): Promise<void> {
  await folder.remove();
  paths.delete(folder.path);
  if (paths.size === 0) process.off("exit", removeAll);
}

/** Makes `target` a copy of what `fill` writes, which runs once for a key. Says whether that worked. */
export async function copyPristine(
  { parent, key }: { parent: string; key: string },
  target: string,
  fill: (folder: string) => Promise<void>,
): Promise<boolean> {
  const id = `${parent}\n${key}`;
  const pristine = pristines.get(id) ?? { folder: create(parent, fill), users: 0 };
  pristines.set(id, pristine);
  clearTimeout(pristine.expiry);
  pristine.users++;
  const copied = await pristine.folder.then(
    ({ path }) => chore(`cp -RPp ${shellQuote(join(path, "files"))} ${shellQuote(target)}`),
    () => false,
  );
  if (--pristine.users === 0) {
    const expire = (): void => {
      pristines.delete(id);
      pristine.folder.then(discard).catch(() => {});
    };
    pristine.expiry = setTimeout(expire, copied ? KEEP_MS : 0).unref();
  }
  return copied;
}
