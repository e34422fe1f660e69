import { existsSync, mkdirSync, readFileSync } from "node:fs";
import { dirname, isAbsolute, join, resolve } from "node:path";
import { Invalid, NotFound } from "../../base/errors.js";
import { sha256 } from "../../base/hash.js";
import type { Commit, SourceRef } from "../../control/model/source.js";
import type { Source } from "../../control/ports.js";
import { MAX_COMPARED_COMMITS, relationOf } from "../../git/history.js";
import { storedTree } from "../../git/tree.js";
import type { Checkout } from "../../step-kit/protocol.js";
import { Clones, originOf } from "./clones.js";
import { gitLine } from "./git.js";
import { commitsBetween, findCommit } from "./history.js";
import { lfsOwnersOf } from "./lfs-owners.js";
import { objectReader, objectTree } from "./object-tree.js";
import { type Repository, repositoryAt, repositoryIn } from "./repository.js";
import { hasSnapshot } from "./snapshots.js";
import { replaceFile, sourceFolder, storeContext, storeFolder } from "./store.js";

type Snapshot = Extract<SourceRef, { kind: "snapshot" }>;

/**
 * Reads git repositories on this machine. A repository is named `owner/name`, or by its absolute path. The names in
 * `repositories` are remembered, so that another process can rerun or roll back a pushed run.
 */
export function localSource({ home, repositories }: { home: string; repositories: Record<string, string> }): Source {
  const folders = new Map(Object.entries(repositories).map(([name, folder]) => [name.toLowerCase(), resolve(folder)]));
  for (const [name, folder] of folders) remember(home, name, folder);

  const folderOf = (name: string) => folders.get(name.toLowerCase()) ?? recall(home, name);
  const clones = new Clones(folderOf);

  function open(name: string): Repository {
    const folder = isAbsolute(name) ? name : folderOf(name);
    if (folder === undefined) {
      throw new NotFound(`No folder is known for ${name}. Name one with \`slipway serve --repo ${name}=DIR\`.`);
    }
    const repository = repositoryIn(folder);
    if (!repository) throw new NotFound(`There is no git repository in ${folder}.`);
    return repository;
  }

  async function commit(name: string, ref: string): Promise<Commit> {
    const found = await findCommit(open(name).root, ref);
    if (!found) throw new NotFound(`${name} has no commit, branch or tag "${ref}".`);
    return found;
  }

  async function treeOf(name: string, ref: string): Promise<string> {
    const { sha } = await commit(name, ref);
    return gitLine({ cwd: open(name).root }, ["rev-parse", `${sha}^{tree}`]);
  }

  function stored({ folder, tree }: Snapshot): string {
    if (!hasSnapshot(home, tree)) throw new NotFound(`The snapshot ${tree} of ${folder} is no longer kept.`);
    return tree;
  }

  /** The files come from the store. The history comes from the user's repository, if that still has the commit. */
  async function checkOutSnapshot(ref: Snapshot): Promise<Checkout> {
    const own = join(storeFolder(home), "objects");
    const tree = stored(ref);
    const repository = repositoryAt(ref.folder);
    const files = { kind: "local" as const, tree, verbatim: true, lfsOwners: await lfsOwnersOf(ref.folder) };
    if (!repository) return { ...files, objectFolders: [own], sha: null };
    const submodules = await clones.submodules({ repository }, tree, objectReader(storeContext(home)));
    const sources = { ...files, origin: originOf(repository), submodules };
    // The store's ids are SHA-1, which cannot be mixed with a SHA-256 repository's.
    return ref.sha?.length === tree.length && (await findCommit(ref.folder, ref.sha))
      ? { ...sources, objectFolders: [own, repository.objects], sha: ref.sha, converted: ref.converted }
      : { ...sources, objectFolders: [own], sha: null };
  }

  const cloneOf = (name: string) => ({ repository: open(name), name });

  async function checkout(ref: SourceRef): Promise<Checkout> {
    if (ref.kind === "none") return { kind: "empty" };
    if (ref.kind === "snapshot") return checkOutSnapshot(ref);
    const tree = await treeOf(ref.repository, ref.sha);
    return clones.checkout(cloneOf(ref.repository), ref.sha, tree);
  }

  return {
    commit,
    checkout,
    tree: async (ref) =>
      ref.kind === "snapshot"
        ? objectTree(storeContext(home), stored(ref))
        : storedTree(await treeOf(ref.repository, ref.sha), clones.reader(cloneOf(ref.repository))),
    async compare(name, baseRef, headRef) {
      const [base, head] = await Promise.all([commit(name, baseRef), commit(name, headRef)]);
      const [commits, lost] = await Promise.all([
        commitsBetween(open(name).root, base.sha, head.sha, MAX_COMPARED_COMMITS),
        commitsBetween(open(name).root, head.sha, base.sha, 1),
      ]);
      return { relation: relationOf(commits.length, lost.length), commits };
    },
    async releaseAsset(name, tag, asset) {
      throw new NotFound(`${name} is read from a folder, which has no release "${tag}" with a file "${asset}".`);
    },
  };
}

function mappingFile(home: string, name: string): string {
  return join(sourceFolder(home), "repositories", sha256(name.toLowerCase()));
}

function remember(home: string, name: string, folder: string): void {
  if (!repositoryIn(folder)) throw new Invalid(`${folder}, given for ${name}, is not the top of a git repository.`);
  const file = mappingFile(home, name);
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  replaceFile(file, folder);
}

function recall(home: string, name: string): string | undefined {
  const file = mappingFile(home, name);
  return existsSync(file) ? readFileSync(file, "utf8") : undefined;
}
