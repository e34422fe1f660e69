import { lstatSync, mkdtempSync, rmSync, type Stats } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Modes, splitPath } from "../../git/tree.js";
import { type GitContext, git, records } from "./git.js";
import { repositoryAround, repositoryAt } from "./repository.js";
import { createGitFolder } from "./store.js";

/** File names need not be UTF-8, so a raw path has one character for each byte. */
export interface ListedFile {
  rawPath: string;
  mode: string;
}

export function toRaw(path: string): string {
  return Buffer.from(path).toString("latin1");
}

export function fromRaw(rawPath: string): string {
  return Buffer.from(rawPath, "latin1").toString();
}

export function onDisk(root: string, rawPath: string): Buffer {
  return Buffer.concat([Buffer.from(`${root}/`), Buffer.from(rawPath, "latin1")]);
}

/**
 * The tracked and untracked files that are on disk, without the ignored ones and those in the folders `leftOut`.
 * A submodule or nested repository counts as an ordinary folder.
 */
export async function listFiles(root: string, leftOut: string[]): Promise<ListedFile[]> {
  const hidden = leftOut.filter((folder) => folder.startsWith(`${root}/`));
  const prefixes = hidden.map((folder) => toRaw(`${folder.slice(root.length + 1)}/`));
  const inspect = inspector(root);
  const files: ListedFile[] = [];
  for (const name of new Set(await namesIn(root))) {
    const rawPath = name.replace(/\/$/, "");
    if (prefixes.some((prefix) => `${rawPath}/`.startsWith(prefix))) continue;
    const stats = inspect(rawPath);
    if (stats?.isSymbolicLink()) files.push({ rawPath, mode: Modes.link });
    else if (stats?.isFile()) files.push({ rawPath, mode: stats.mode & 0o100 ? Modes.executable : Modes.file });
    else if (stats && repositoryAt(join(root, fromRaw(rawPath)))) {
      for (const file of await listFiles(join(root, fromRaw(rawPath)), hidden)) {
        files.push({ rawPath: `${rawPath}/${file.rawPath}`, mode: file.mode });
      }
    }
  }
  return files;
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
