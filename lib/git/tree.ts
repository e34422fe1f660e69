import type { SourceTree } from "../plan/source-tree.js";

/** Something in a git tree. A link's bytes are its target. */
export type TreeNode = FolderNode | { kind: "file" | "link"; id(): Promise<string>; bytes(): Promise<Uint8Array> };

export interface FolderNode {
  kind: "folder";
  id(): Promise<string>;
  children(): Promise<Map<string, TreeNode>>;
}

/** A line of `git ls-tree`. */
export interface TreeEntry {
  path: string;
  mode: string;
  id: string;
}

/** Where the objects of a stored tree come from. */
export interface ObjectReader {
  /** Everything under the root, folders included; undefined if that is too much to ask for. */
  everything(): Promise<TreeEntry[] | undefined>;
  /** One folder's own entries. Needed only if `everything` returns undefined. */
  folder?(id: string): Promise<TreeEntry[]>;
  blob(id: string): Promise<Uint8Array>;
}

export const Modes = {
  file: "100644",
  executable: "100755",
  link: "120000",
  folder: "040000",
  submodule: "160000",
} as const;

const MAX_LINKS = 40;

export function once<T>(compute: () => T): () => T {
  let result: { value: T } | undefined;
  return () => {
    result ??= { value: compute() };
    return result.value;
  };
}

export function splitPath(path: string): [folder: string, name: string] {
  const slash = path.lastIndexOf("/");
  return [path.slice(0, Math.max(slash, 0)), path.slice(slash + 1)];
}

/** Follows links as a checkout would. A link that leaves the tree resolves to undefined. */
export async function findNode(root: FolderNode, path: string): Promise<TreeNode | undefined> {
  const trail: TreeNode[] = [root];
  const ahead = path.split("/");
  let links = 0;
  for (let name = ahead.shift(); name !== undefined; name = ahead.shift()) {
    const here = trail.at(-1);
    if (name === "" || name === ".") continue;
    if (here?.kind !== "folder") return undefined;
    if (name === "..") {
      trail.pop();
      continue;
    }
    const node = (await here.children()).get(name);
    if (!node) return undefined;
    if (node.kind === "link") {
      const target = Buffer.from(await node.bytes()).toString();
      if (target.startsWith("/") || ++links > MAX_LINKS) return undefined;
      ahead.unshift(...target.split("/"));
    } else {
      trail.push(node);
    }
  }
  return trail.at(-1);
}

/** The files of the git tree `rootId`. Nothing is read until it is asked for, and nothing twice. */
export function storedTree(rootId: string, reader: ObjectReader): SourceTree {
  const everything = once(() => reader.everything());
  const byFolder = once(async () => {
    const entries = await everything();
    return entries && groupByFolder(entries);
  });

  const folderNode = (path: string, id: string, isSubmodule = false): FolderNode => ({
    kind: "folder",
    id: async () => id,
    children: once(async () => {
      if (isSubmodule) return new Map();
      const groups = await byFolder();
      const entries = (groups ? groups.get(path) : await reader.folder?.(id)) ?? [];
      return new Map(entries.map((entry) => [splitPath(entry.path)[1], nodeOf(entry)]));
    }),
  });
  const nodeOf = ({ path, mode, id }: TreeEntry): TreeNode =>
    isFolder(mode)
      ? folderNode(path, id, mode === Modes.submodule)
      : { kind: mode === Modes.link ? "link" : "file", id: async () => id, bytes: once(() => reader.blob(id)) };

  const root = folderNode("", rootId);
  return {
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
