import { existsSync, linkSync, readdirSync, renameSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { randomKey, sha256 } from "../../base/hash.js";
import { DAY, isoTime, MINUTE } from "../../base/time.js";
import { type GitContext, git, gitLine, records } from "./git.js";
import type { ListedFile } from "./listing.js";
import { ensureStore, replaceFile, storeContext, storeFolder } from "./store.js";

/** Younger snapshots are never pruned, because they may belong to a run that is not recorded yet. */
const GRACE_MINUTES = 60;
const INDEX_DAYS = 14;

/** The files as they were committed, and the folder that holds their objects. */
interface Head {
  /** As `COMMIT:PATH`. */
  tree: string;
  objects: string;
}

function snapshotRef(home: string, tree: string): string {
  return join(storeFolder(home), "refs", "snapshots", tree);
}

export function hasSnapshot(home: string, tree: string): boolean {
  return /^[0-9a-f]{40}$/.test(tree) && existsSync(snapshotRef(home, tree));
}

/**
 * Stores the files and returns their git tree. The store copies each object instead of borrowing it: git would touch a
 * borrowed object in the user's repository, and a `git gc` there could delete one that a rollback needs.
 */
export async function takeSnapshot(home: string, root: string, files: ListedFile[], head?: Head): Promise<string> {
  ensureStore(home);
  const lastIndex = join(storeFolder(home), "indexes", sha256(root));
  return withCopyOf(home, lastIndex, async (index) => {
    const context = storeContext(home, root, { GIT_WORK_TREE: root, GIT_INDEX_FILE: index });
    const isFirst = !existsSync(index);
    if (isFirst && head) await copyCommitted(home, head);
    const indexed = isFirst ? [] : records(await git(context, ["ls-files", "-z"]), "latin1");
    const wanted = new Set(files.flatMap((file) => (file.commit ? [] : file.rawPath)));
    const gone = indexed.filter((path) => !wanted.has(path));
    const submodules = files.flatMap(({ mode, commit, rawPath }) => (commit ? `${mode} ${commit}\t${rawPath}` : []));
    await updateIndex(context, ["--force-remove", "--stdin"], gone);
    await updateIndex(context, ["--add", "--remove", "--replace", "--stdin"], [...wanted]);
    await updateIndex(context, ["--index-info"], submodules);
    const tree = await gitLine(context, ["write-tree"]);
    replaceFile(snapshotRef(home, tree), `${tree}\n`);
    if (existsSync(index)) renameSync(index, lastIndex);
    return tree;
  });
}

/** Copies the committed files as one pack, which is far quicker than compressing each file again. */
async function copyCommitted(home: string, { objects, tree }: Head): Promise<void> {
  const context = storeContext(home, storeFolder(home), { GIT_ALTERNATE_OBJECT_DIRECTORIES: JSON.stringify(objects) });
  const command = ["pack-objects", "--quiet", "--revs", "--window=0", "objects/pack/pack"];
  // This fails for a partial clone or a SHA-256 repository, whose files are then read from disk.
  await git(context, command, Buffer.from(`${tree}\n`)).catch(() => {});
}

async function updateIndex(context: GitContext, options: string[], rawLines: string[]): Promise<void> {
  if (rawLines.length === 0) return;
  await git(context, ["update-index", "-z", ...options], Buffer.from(`${rawLines.join("\0")}\0`, "latin1"));
}

/**
 * Runs `use` on a private hard link to a folder's last index, which spares git from reading unchanged files. A link
 * keeps the index's mtime, which git needs to notice a file that changed in the second the index was written.
 */
async function withCopyOf<T>(home: string, index: string, use: (copy: string) => Promise<T>): Promise<T> {
  const copy = join(storeFolder(home), "scratch", randomKey());
  try {
    linkSync(index, copy);
  } catch {
    // No index yet, or the file system has no hard links: git then reads every file.
  }
  try {
    return await use(copy);
  } finally {
    rmSync(copy, { force: true });
  }
}

/** Deletes the snapshots that are not in `keep`, except recent ones and the latest of each folder in use. */
export async function pruneSnapshots(home: string, keep: string[], now = Date.now()): Promise<void> {
  const store = storeFolder(home);
  if (!existsSync(store)) return;
  const cutoff = now - GRACE_MINUTES * MINUTE;
  removeOlder(join(store, "scratch"), cutoff);
  removeOlder(join(store, "indexes"), now - INDEX_DAYS * DAY);

  // Keep the objects that each index names, because the folder's next snapshot relies on them.
  const kept = new Set(keep);
  for (const name of readdirSync(join(store, "indexes"))) {
    const treeOf = (copy: string) => gitLine(storeContext(home, store, { GIT_INDEX_FILE: copy }), ["write-tree"]);
    kept.add(await withCopyOf(home, join(store, "indexes", name), treeOf));
  }
  if (removeOlder(join(store, "refs", "snapshots"), cutoff, kept) === 0) return;
  await git(storeContext(home), ["repack", "-A", "-d", "-n", "-q", `--unpack-unreachable=${isoTime(cutoff)}`]);
  await git(storeContext(home), ["prune", `--expire=${isoTime(cutoff)}`]);
}

/** Removes the files that last changed before `cutoff`, and returns how many. */
function removeOlder(folder: string, cutoff: number, spared = new Set<string>()): number {
  // Use ctime, because linking and renaming do not update mtime.
  const changedAt = (name: string) => statSync(join(folder, name), { throwIfNoEntry: false })?.ctimeMs ?? cutoff;
  const old = readdirSync(folder).filter((name) => !spared.has(name) && changedAt(name) < cutoff);
  for (const name of old) rmSync(join(folder, name), { force: true });
  return old.length;
}
