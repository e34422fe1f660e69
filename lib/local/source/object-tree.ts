import { type ObjectReader, storedTree, type TreeEntry } from "../../git/tree.js";
import type { SourceTree } from "../../plan/source-tree.js";
import { type GitContext, git, records } from "./git.js";

function parseEntry(record: string): TreeEntry {
  const tab = record.indexOf("\t");
  const [mode = "", , id = ""] = record.slice(0, tab).split(" ");
  return { path: record.slice(tab + 1), mode, id };
}

export function objectReader(context: GitContext): ObjectReader {
  const list = async (...args: string[]) =>
    records(await git(context, ["ls-tree", "-z", "--full-tree", ...args]), "utf8").map(parseEntry);
  return {
    everything: (id) => list("-r", "-t", id),
    folder: (id) => list(id),
    blob: (id) => git(context, ["cat-file", "blob", id]),
  };
}

/** A tree on this machine, whose submodules stay closed. */
export function objectTree(context: GitContext, tree: string): SourceTree {
  return storedTree(tree, objectReader(context));
}
