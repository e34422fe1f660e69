import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { toRaw } from "../../base/raw-path.js";
import { MAX_SUBMODULE_DEPTH, parseSubmodules } from "../../git/submodules.js";
import type { LfsOwner } from "../../step-kit/protocol.js";
import { originOf } from "./clones.js";
import { git, records } from "./git.js";
import { type Repository, repositoryAround, repositoryAt } from "./repository.js";

const textIn = ({ root }: Repository, name: string) => readFile(join(root, name), "utf8").catch(() => "");

/** A snapshot of `folder` has neither the attributes and settings above it, nor its submodules' stores and origins. */
export async function lfsOwnersOf(folder: string): Promise<LfsOwner[]> {
  const around = repositoryAround(folder);
  const repositories = around ? await withSubmodules(around, folder, 0) : [];
  const owners = await Promise.all(repositories.flatMap((one) => (one.root === folder ? [] : ownerOf(one, folder))));
  return owners.filter(({ files }) => files.length > 0);
}

async function withSubmodules(repository: Repository, folder: string, depth: number): Promise<Repository[]> {
  const found = [repository];
  for (const { path } of depth < MAX_SUBMODULE_DEPTH ? parseSubmodules(await textIn(repository, ".gitmodules")) : []) {
    const submodule = repositoryAt(join(repository.root, path));
    if (submodule?.root.startsWith(`${folder}/`)) found.push(...(await withSubmodules(submodule, folder, depth + 1)));
  }
  return found;
}

async function ownerOf(repository: Repository, folder: string): Promise<LfsOwner> {
  // List from the top level: in a subfolder, older versions of git match attributes against the wrong path.
  const listing = await git({ cwd: repository.root }, ["ls-files", "-z", "--", ":(attr:filter=lfs)"]);
  const [top, prefix] = [toRaw(join(repository.root, "/")), toRaw(`${folder}/`)];
  const files = records(listing, "latin1").flatMap((path): [string, string][] =>
    (top + path).startsWith(prefix) ? [[(top + path).slice(prefix.length), path]] : [],
  );
  const settings = await textIn(repository, ".lfsconfig");
  return { objects: repository.objects, origin: originOf(repository), settings, files };
}
