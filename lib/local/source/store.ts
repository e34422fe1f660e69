import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { devNull } from "node:os";
import { dirname, join, resolve } from "node:path";
import { randomKey } from "../../base/hash.js";
import type { GitContext } from "./git.js";

/** Git attributes that override every .gitattributes file, so that the store holds the exact bytes on disk. */
const NO_CONVERSION = "* -text -filter -ident -working-tree-encoding\n";

const CONFIG = "[core]\n\trepositoryformatversion = 0\n\tcompression = 1\n";

export function sourceFolder(home: string): string {
  return resolve(home, "source");
}

/** The git repository that holds every snapshot. */
export function storeFolder(home: string): string {
  return join(sourceFolder(home), "snapshots.git");
}

/** Runs git in the store, ignoring the user's git settings. */
export function storeContext(home: string, cwd = storeFolder(home), env: Record<string, string> = {}): GitContext {
  return { cwd, env: { GIT_DIR: storeFolder(home), GIT_CONFIG_GLOBAL: devNull, GIT_CONFIG_NOSYSTEM: "1", ...env } };
}

/** Creates an empty git folder, without the templates and settings that `git init` would take from the user. */
export function createGitFolder(folder: string): void {
  for (const name of ["objects", "refs", "info"]) mkdirSync(join(folder, name));
  writeFileSync(join(folder, "HEAD"), "ref: refs/heads/main\n");
  writeFileSync(join(folder, "config"), CONFIG);
  writeFileSync(join(folder, "info", "attributes"), NO_CONVERSION);
}

export function ensureStore(home: string): void {
  const store = storeFolder(home);
  if (existsSync(store)) return;
  mkdirSync(sourceFolder(home), { recursive: true, mode: 0o700 });
  const draft = mkdtempSync(`${store}.`);
  createGitFolder(draft);
  for (const name of ["objects/pack", "refs/snapshots", "indexes", "scratch"]) mkdirSync(join(draft, name));
  try {
    renameSync(draft, store);
  } catch (error) {
    rmSync(draft, { recursive: true, force: true });
    if (!existsSync(store)) throw error;
  }
}

/** Replaces a file atomically. The temporary name ends in `.lock`, so that git ignores it. */
export function replaceFile(path: string, content: string): void {
  const draft = join(dirname(path), `${randomKey()}.lock`);
  writeFileSync(draft, content);
  renameSync(draft, path);
}
