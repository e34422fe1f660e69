import { existsSync, readFileSync, statSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { gitSync } from "./git.js";

/** Where a repository keeps things, found without starting git. */
export interface Repository {
  root: string;
  /** Holds HEAD. A linked worktree has its own. */
  gitFolder: string;
  objects: string;
}

function describe(root: string, gitFolder: string): Repository | undefined {
  if (!existsSync(join(gitFolder, "HEAD"))) return undefined;
  const pointer = join(gitFolder, "commondir");
  const common = existsSync(pointer) ? resolve(gitFolder, readFileSync(pointer, "utf8").trim()) : gitFolder;
  const objects = join(common, "objects");
  return existsSync(objects) ? { root, gitFolder, objects } : undefined;
}

/** The repository whose top level is exactly `folder`. */
export function repositoryAt(folder: string): Repository | undefined {
  const dotGit = join(folder, ".git");
  if (!existsSync(dotGit)) return undefined;
  if (statSync(dotGit).isDirectory()) return describe(folder, dotGit);
  const target = /^gitdir: (.+)$/m.exec(readFileSync(dotGit, "utf8"))?.[1];
  return target === undefined ? undefined : describe(folder, resolve(folder, target));
}

/** The repository at `folder`, which may be a bare one. */
export function repositoryIn(folder: string): Repository | undefined {
  return repositoryAt(folder) ?? describe(folder, folder);
}

export function repositoryAround(folder: string): Repository | undefined {
  return repositoryAt(folder) ?? (dirname(folder) === folder ? undefined : repositoryAround(dirname(folder)));
}

/** `HEAD` when no branch is checked out. */
export function currentBranch({ root, gitFolder }: Repository): string {
  const branch = /^ref: refs\/heads\/(.+)$/m.exec(readFileSync(join(gitFolder, "HEAD"), "utf8"))?.[1];
  // The reftable format leaves this placeholder in the file.
  if (branch !== ".invalid") return branch ?? "HEAD";
  return gitSync({ cwd: root }, ["branch", "--show-current"]).toString().trim() || "HEAD";
}
