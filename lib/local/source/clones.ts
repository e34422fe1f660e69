import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { parseConfig } from "../../git/config.js";
import { locate, MAX_SUBMODULE_DEPTH, resolveUrl, type Submodule } from "../../git/submodules.js";
import { type ObjectReader, submodulesOf } from "../../git/tree.js";
import type { LocalCheckout, Submodules } from "../../step-kit/protocol.js";
import { gitLine } from "./git.js";
import { objectReader } from "./object-tree.js";
import { type Repository, repositoryIn } from "./repository.js";

/** A repository on this machine, with its `owner/name` if it has one. */
interface Clone {
  repository: Repository;
  name?: string;
}

export function originOf({ objects }: Repository): string | undefined {
  const file = join(dirname(objects), "config");
  return existsSync(file) ? parseConfig(readFileSync(file, "utf8")).get("remote.origin.url") : undefined;
}

/** Names the work tree too, because a removed submodule's settings point at a folder that is gone. */
function contextOf({ gitFolder }: Repository) {
  return { cwd: gitFolder, env: { GIT_DIR: gitFolder, GIT_WORK_TREE: gitFolder } };
}

/** Reads commits together with those of their submodules that this machine has a clone of. */
export class Clones {
  constructor(private readonly folderOf: (name: string) => string | undefined) {}

  reader(clone: Clone): ObjectReader {
    return {
      ...objectReader(contextOf(clone.repository)),
      submodule: async (submodule, sha) => {
        const found = await this.find(clone, submodule, sha);
        return found && { rootId: found.tree, reader: this.reader(found) };
      },
    };
  }

  async checkout(clone: Clone, sha: string, tree: string, depth = 0): Promise<LocalCheckout> {
    const { repository } = clone;
    const submodules = await this.submodules(clone, tree, this.reader(clone), depth);
    return { kind: "local", objectFolders: [repository.objects], tree, sha, origin: originOf(repository), submodules };
  }

  async submodules(parent: Clone, tree: string, reader: ObjectReader, depth = 0): Promise<Submodules> {
    const checkouts: [string, LocalCheckout][] = [];
    for (const submodule of depth < MAX_SUBMODULE_DEPTH ? await submodulesOf(tree, reader) : []) {
      const found = await this.find(parent, submodule, submodule.sha);
      if (found) checkouts.push([submodule.path, await this.checkout(found, submodule.sha, found.tree, depth + 1)]);
    }
    return Object.fromEntries(checkouts);
  }

  /** Looks for the commit where git keeps submodules, and in the served repository that the URL names. */
  private async find(
    parent: Clone,
    submodule: Submodule,
    sha: string,
  ): Promise<(Clone & { tree: string }) | undefined> {
    const { root, gitFolder, objects } = parent.repository;
    const parentUrl = parent.name ? `host:${parent.name}` : (originOf(parent.repository) ?? "");
    const name = locate(resolveUrl(submodule.url, parentUrl))?.path;
    const modules = [gitFolder, dirname(objects)].map((folder) => join(folder, "modules", submodule.name));
    for (const folder of new Set([...modules, join(root, submodule.path), name && this.folderOf(name)])) {
      const repository = folder ? repositoryIn(folder) : undefined;
      if (!repository) continue;
      const tree = await gitLine(contextOf(repository), ["rev-parse", "--verify", `${sha}^{tree}`]).catch(() => "");
      if (tree) return { repository, name, tree };
    }
    return undefined;
  }
}
