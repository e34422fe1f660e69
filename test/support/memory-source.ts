import { NotFound } from "../../lib/base/errors.js";
import { sha256 } from "../../lib/base/hash.js";
import type { Commit } from "../../lib/control/model/source.js";
import type { Source } from "../../lib/control/ports.js";
import { relationOf } from "../../lib/git/history.js";
import type { SourceTree } from "../../lib/plan/source-tree.js";

interface Snapshot extends Commit {
  /** From this commit back to the first. */
  lineage: string[];
  files: Record<string, string>;
}

function treeOf(files: Record<string, string>): SourceTree {
  const paths = Object.keys(files).sort();
  const within = (folder: string) => paths.filter((path) => folder === "" || path.startsWith(`${folder}/`));
  return {
    kind: async (path) => (path in files ? "file" : within(path).length > 0 ? "folder" : undefined),
    read: async (path) => (path in files ? Buffer.from(files[path]!) : undefined),
    list: async (folder) => [
      ...new Set(within(folder).map((path) => path.slice(folder.length + (folder ? 1 : 0)).split("/")[0]!)),
    ],
    async contentId(path) {
      const covered = path in files ? [path] : within(path);
      return covered.length > 0 ? sha256(JSON.stringify(covered.map((file) => [file, files[file]]))) : undefined;
    },
    files: async () => paths,
  };
}

/** Repositories that each have one branch, `main`, and no merges. */
export function memorySource() {
  const snapshots = new Map<string, Snapshot>();
  const heads = new Map<string, string>();

  function find(repository: string, ref: string): Snapshot {
    const found = snapshots.get(ref === "main" || ref === "refs/heads/main" ? (heads.get(repository) ?? "") : ref);
    if (!found) throw new NotFound(`${repository} has no commit, branch or tag "${ref}".`);
    return found;
  }
  const commitOf = ({ sha, message, author, authorLogin }: Snapshot): Commit => ({ sha, message, author, authorLogin });
  const unsupported = () => Promise.reject(new Error("Scripted jobs read no files"));

  const port: Source = {
    tree: async (ref) => treeOf(find("repository" in ref ? ref.repository : "", ref.sha ?? "").files),
    commit: async (repository, ref) => commitOf(find(repository, ref)),
    async compare(repository, base, head) {
      const [from, to] = [find(repository, base).lineage, find(repository, head).lineage];
      const added = to.filter((sha) => !from.includes(sha));
      const relation = relationOf(added.length, from.filter((sha) => !to.includes(sha)).length);
      return { relation, commits: added.map((sha) => commitOf(find(repository, sha))) };
    },
    checkout: unsupported,
    releaseAsset: unsupported,
  };

  return {
    port,
    find,
    /** Moves the branch, as a force-push does. */
    reset: (repository: string, sha: string) => void heads.set(repository, sha),
    commit(repository: string, files: Record<string, string>): string {
      const parent = snapshots.get(heads.get(repository) ?? "");
      const message = `Change ${snapshots.size + 1}`;
      const sha = sha256(message).slice(0, 40);
      const lineage = [sha, ...(parent?.lineage ?? [])];
      snapshots.set(sha, { sha, message, author: "tester", lineage, files: { ...parent?.files, ...files } });
      heads.set(repository, sha);
      return sha;
    },
  };
}
