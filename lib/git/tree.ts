import { once } from "../base/once.js";
import type { SourceTree } from "../plan/source-tree.js";
import { type FolderNode, findNode, type TreeNode } from "./nodes.js";
import { reachOf } from "./reach.js";
import { MAX_SUBMODULE_DEPTH, parseSubmodules, type Submodule } from "./submodules.js";

/** A line of `git ls-tree`. */
export interface TreeEntry {
  path: string;
  mode: string;
  id: string;
}

/** Where the objects of a stored tree come from. */
export interface ObjectReader {
  /** Everything under a tree, folders included; undefined if that is too much to ask for. */
  everything(id: string): Promise<TreeEntry[] | undefined>;
  /** One folder's own entries. */
  folder(id: string): Promise<TreeEntry[]>;
  blob(id: string): Promise<Uint8Array>;
  /** A submodule's tree at the commit `sha`; undefined if it cannot be read here. */
  submodule?(submodule: Submodule, sha: string): Promise<{ rootId: string; reader: ObjectReader } | undefined>;
}

export const Modes = {
  file: "100644",
  executable: "100755",
  link: "120000",
  folder: "040000",
  submodule: "160000",
} as const;

export function splitPath(path: string): [folder: string, name: string] {
  const slash = path.lastIndexOf("/");
  return [path.slice(0, Math.max(slash, 0)), path.slice(slash + 1)];
}

async function declaredIn(root: FolderNode): Promise<Submodule[]> {
  const file = (await root.children()).get(".gitmodules");
  const all = file?.kind === "file" ? parseSubmodules(Buffer.from(await file.bytes()).toString()) : [];
  return all.filter(({ skipped }) => !skipped);
}

function rootNode(rootId: string, reader: ObjectReader, depth = 0): FolderNode {
  const declared = once(() => declaredIn(root));

  const submoduleNode = (path: string, sha: string): FolderNode => {
    const inner = once(async () => {
      const submodule = depth < MAX_SUBMODULE_DEPTH && (await declared()).find((one) => one.path === path);
      const tree = submodule && (await reader.submodule?.(submodule, sha));
      return tree ? rootNode(tree.rootId, tree.reader, depth + 1) : undefined;
    });
    return {
      kind: "folder",
      id: async () => sha,
      children: async () => (await inner())?.children() ?? new Map(),
      submodule: { isClosed: async () => (await inner()) === undefined },
    };
  };

  /** `above` is the listing of a folder further up, if one could be listed whole. */
  const folderNode = (path: string, id: string, above?: Map<string, TreeEntry[]>): FolderNode => ({
    kind: "folder",
    id: async () => id,
    children: once(async () => {
      const placed = (entry: TreeEntry) => (path ? { ...entry, path: `${path}/${entry.path}` } : entry);
      const whole = above ? undefined : await reader.everything(id);
      const groups = whole ? groupByFolder(whole.map(placed)) : above;
      const entries = (groups ? groups.get(path) : (await reader.folder(id)).map(placed)) ?? [];
      return new Map(entries.map((entry) => [splitPath(entry.path)[1], nodeOf(entry, groups)]));
    }),
  });

  const nodeOf = ({ path, mode, id }: TreeEntry, groups?: Map<string, TreeEntry[]>): TreeNode => {
    if (mode === Modes.submodule) return submoduleNode(path, id);
    if (mode === Modes.folder) return folderNode(path, id, groups);
    return { kind: mode === Modes.link ? "link" : "file", id: async () => id, bytes: once(() => reader.blob(id)) };
  };

  const root = folderNode("", rootId);
  return root;
}

/** The submodules that a clone of the tree would fill, each with its commit. Nested ones are not included. */
export async function submodulesOf(rootId: string, reader: ObjectReader): Promise<(Submodule & { sha: string })[]> {
  // Every job asks, so list only the folders that lead to a submodule.
  const root = rootNode(rootId, { ...reader, everything: async () => undefined, submodule: undefined });
  const found = [];
  for (const submodule of await declaredIn(root)) {
    const node = await findNode(root, submodule.path);
    if (node?.kind === "folder" && node.submodule) found.push({ ...submodule, sha: await node.id() });
  }
  return found;
}

/** The files of the git tree `rootId`. Nothing is read until it is asked for, and nothing twice. */
export function storedTree(rootId: string, reader: ObjectReader): SourceTree {
  const everything = once(() => reader.everything(rootId));
  const root = rootNode(rootId, {
    ...reader,
    everything: (id) => (id === rootId ? everything() : reader.everything(id)),
  });
  return {
    ...reachOf(root),
    async kind(path) {
      const node = await findNode(root, path);
      return node && (node.kind === "folder" ? "folder" : "file");
    },
    async read(path) {
      const node = await findNode(root, path);
      return node?.kind === "file" ? node.bytes() : undefined;
    },
    async list(folder) {
      const node = await findNode(root, folder);
      return node?.kind === "folder" ? [...(await node.children()).keys()].sort() : [];
    },
    contentId: async (path) => (await findNode(root, path))?.id(),
    files: async () => (await everything())?.flatMap(({ path, mode }) => (isFolder(mode) ? [] : [path])).sort(),
  };
}

function isFolder(mode: string): boolean {
  return mode === Modes.folder || mode === Modes.submodule;
}

function groupByFolder(entries: TreeEntry[]): Map<string, TreeEntry[]> {
  const groups = new Map<string, TreeEntry[]>();
  for (const entry of entries) {
    const [folder] = splitPath(entry.path);
    const group = groups.get(folder);
    if (group) group.push(entry);
    else groups.set(folder, [entry]);
  }
  return groups;
}
