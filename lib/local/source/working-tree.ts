import { existsSync, realpathSync, statSync } from "node:fs";
import { readdir, readFile, stat } from "node:fs/promises";
import { basename, dirname, join, relative, resolve } from "node:path";
import { codeOf, Invalid } from "../../base/errors.js";
import { once } from "../../base/once.js";
import type { Commit, SourceRef } from "../../control/model/source.js";
import { discover } from "../../language/discover.js";
import type { SourceTree } from "../../plan/source-tree.js";
import { type ContentIndex, hashOnDisk } from "./content-ids.js";
import { likenessOf } from "./edits.js";
import { headCommit } from "./history.js";
import { listFiles } from "./listing.js";
import { objectTree } from "./object-tree.js";
import { currentBranch, type Repository, repositoryAround } from "./repository.js";
import { takeSnapshot } from "./snapshots.js";
import { sourceFolder, storeContext } from "./store.js";

export interface WorkingTree {
  /** The nearest folder with pipelines or blueprints; else the repository's top level, or the folder itself. */
  root: string;
  inRepository: boolean;
  /** `main` outside git, and `HEAD` when no branch is checked out. */
  branch: string;
  /** Read from git on first use. After a snapshot, also says whether the snapshot has uncommitted edits. */
  readonly commit: Commit | null;
  /** Only ids and lists of all files need git. After a snapshot, those describe the snapshot, not later edits. */
  tree: SourceTree;
  /** Keeps the files as they are now, under Slipway's home. */
  snapshot(): Promise<SourceRef>;
}

export async function openWorkingTree(folder: string, home: string): Promise<WorkingTree> {
  if (!existsSync(folder) || !statSync(folder).isDirectory()) throw new Invalid(`There is no folder ${folder}.`);
  const start = realpathSync(folder);
  const repository = repositoryAround(start);
  // Look for the nearest project, from this folder up to the repository's root.
  for (let candidate = start; candidate !== repository?.root; candidate = dirname(candidate)) {
    const working = workingTreeAt(candidate, repository, home);
    if ((await discover(working.tree)).length > 0) return working;
    if (candidate === dirname(candidate)) break;
  }
  return workingTreeAt(repository?.root ?? start, repository, home);
}

function workingTreeAt(root: string, repository: Repository | undefined, home: string): WorkingTree {
  const commit = once(() => (repository ? headCommit(root) : null));
  const leftOut = () => [realPath(home), realPath(sourceFolder(home))];
  const list = () => listFiles(root, leftOut());
  let uncommitted = false;
  let index: () => Promise<ContentIndex> = once(async () => hashOnDisk(root, await list()));

  return {
    root,
    inRepository: repository !== undefined,
    branch: repository ? currentBranch(repository) : "main",
    get commit() {
      const head = commit();
      return head && uncommitted ? { ...head, uncommitted } : head;
    },
    tree: {
      ...filesUnder(root),
      contentId: async (path) => (await index()).contentId(path),
      files: async () => (await index()).files(),
      idsBeyond: async (path) => (await index()).idsBeyond?.(path) ?? [],
      filesThrough: async (folder) => (await index()).filesThrough?.(folder),
    },
    async snapshot() {
      const sha = commit()?.sha ?? null;
      const head =
        repository && sha
          ? { tree: `${sha}:${relative(repository.root, root)}`, objects: repository.objects }
          : undefined;
      const tree = await takeSnapshot(home, root, await list(), head);
      const likeness = sha === null ? undefined : await likenessOf(root, sha, tree, leftOut());
      uncommitted = likeness === "edited";
      index = once(async () => objectTree(storeContext(home), tree));
      return { kind: "snapshot", folder: root, tree, sha, ...(likeness === "converted" && { converted: true }) };
    },
  };
}

/** Like `realpath`, but also works for a path that does not exist yet. */
function realPath(path: string): string {
  const absolute = resolve(path);
  return existsSync(absolute) ? realpathSync(absolute) : join(realPath(dirname(absolute)), basename(absolute));
}

const ABSENT = new Set(["ENOENT", "ENOTDIR", "EISDIR", "ELOOP", "ENAMETOOLONG"]);

function filesUnder(root: string): Pick<SourceTree, "kind" | "read" | "list"> {
  async function ifPresent<T>(path: string, read: (absolute: string) => Promise<T>): Promise<T | undefined> {
    const absolute = join(root, path);
    if (path.includes("\0") || !join(absolute, "/").startsWith(join(root, "/"))) return undefined;
    try {
      return await read(absolute);
    } catch (error) {
      if (ABSENT.has(codeOf(error) ?? "")) return undefined;
      throw error;
    }
  }
  return {
    kind: (path) => ifPresent(path, async (absolute) => ((await stat(absolute)).isDirectory() ? "folder" : "file")),
    read: (path) => ifPresent(path, (absolute) => readFile(absolute)),
    list: async (path) =>
      (await ifPresent(path, (absolute) => readdir(absolute)))?.filter((name) => name !== ".git").sort() ?? [],
  };
}
