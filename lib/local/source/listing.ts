import { lstatSync, mkdtempSync, rmSync, type Stats } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fromRaw, onDisk, toRaw } from "../../base/raw-path.js";
import { Modes, splitPath } from "../../git/tree.js";
import { type GitContext, git, records } from "./git.js";
import { repositoryAround, repositoryAt } from "./repository.js";
import { createGitFolder } from "./store.js";

export interface ListedFile {
  rawPath: string;
  mode: string;
  /** The commit of a submodule that is not checked out. */
  commit?: string;
}

/**
 * The tracked and untracked files that are on disk, without the ignored ones and those in the folders `leftOut`.
 * A submodule or nested repository counts as an ordinary folder, if it is checked out.
 */
export async function listFiles(root: string, leftOut: string[]): Promise<ListedFile[]> {
  const hidden = leftOut.filter((folder) => folder.startsWith(`${root}/`));
  const prefixes = hidden.map((folder) => toRaw(`${folder.slice(root.length + 1)}/`));
  const inspect = inspector(root);
  const files: ListedFile[] = [];
  const unfilled = new Set<string>();
  for (const name of new Set(await namesIn(root))) {
    const rawPath = name.replace(/\/$/, "");
    if (prefixes.some((prefix) => `${rawPath}/`.startsWith(prefix))) continue;
    const stats = inspect(rawPath);
    if (stats?.isSymbolicLink()) files.push({ rawPath, mode: Modes.link });
    else if (stats?.isFile()) files.push({ rawPath, mode: stats.mode & 0o100 ? Modes.executable : Modes.file });
    else if (stats && repositoryAt(join(root, fromRaw(rawPath)))) {
      for (const file of await listFiles(join(root, fromRaw(rawPath)), hidden)) {
        files.push({ ...file, rawPath: `${rawPath}/${file.rawPath}` });
      }
    } else if (stats?.isDirectory()) unfilled.add(rawPath);
  }
  return unfilled.size > 0 ? [...files, ...(await submodulesAmong(root, unfilled))] : files;
}

async function submodulesAmong(root: string, rawPaths: Set<string>): Promise<ListedFile[]> {
  return records(await git({ cwd: root }, ["ls-files", "-z", "--stage"]), "latin1").flatMap((record) => {
    const [, commit, rawPath = ""] = /^160000 (\w{40}) 0\t(.*)$/s.exec(record) ?? [];
    return rawPaths.has(rawPath) ? [{ rawPath, mode: Modes.submodule, commit }] : [];
  });
}

/** Returns an `lstat` that finds nothing under a tracked folder that has since become a file or a link. */
function inspector(root: string): (rawPath: string) => Stats | undefined {
  const isFolder = new Map([["", true]]);
  const inspect = (rawPath: string): Stats | undefined => {
    const [folder] = splitPath(rawPath);
    if (!isFolder.has(folder)) isFolder.set(folder, inspect(folder)?.isDirectory() ?? false);
    return isFolder.get(folder) ? lstatSync(onDisk(root, rawPath), { throwIfNoEntry: false }) : undefined;
  };
  return inspect;
}

async function namesIn(root: string): Promise<string[]> {
  const list = async (context: GitContext) =>
    records(await git(context, ["ls-files", "-z", "--cached", "--others", "--exclude-standard"]), "latin1");
  if (repositoryAround(root)) {
    const names = await list({ cwd: root });
    // A project in a folder that its repository ignores would otherwise be empty.
    if (names.length > 0 || repositoryAt(root)) return names;
  }

  // An empty repository elsewhere lets git apply the folder's .gitignore files.
  const scratch = mkdtempSync(join(tmpdir(), "slipway-list-"));
  try {
    createGitFolder(scratch);
    return await list({ cwd: root, env: { GIT_DIR: scratch, GIT_WORK_TREE: root } });
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}
