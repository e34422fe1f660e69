import { createHash } from "node:crypto";
import { createReadStream, readFileSync, readlinkSync, statSync } from "node:fs";
import { once } from "../../base/once.js";
import { fromRaw, onDisk } from "../../base/raw-path.js";
import { type FolderNode, findNode, type TreeNode } from "../../git/nodes.js";
import { reachOf } from "../../git/reach.js";
import { Modes, splitPath } from "../../git/tree.js";
import type { SourceTree } from "../../plan/source-tree.js";
import type { ListedFile } from "./listing.js";

export type ContentIndex = Pick<SourceTree, "contentId" | "files" | "idsBeyond" | "filesThrough">;

interface Child {
  rawName: string;
  mode: string;
  node: TreeNode;
}

const STREAM_FROM_BYTES = 8 * 1024 * 1024;

/** Computes the git ids that a snapshot of these files would have. Reads files on demand, and writes nothing. */
export function hashOnDisk(root: string, files: ListedFile[]): ContentIndex {
  const top: Child[] = [];
  const folders = new Map([["", top]]);
  const add = (rawPath: string, mode: string, node: TreeNode): void => {
    const [folder, rawName] = splitPath(rawPath);
    const siblings = folders.get(folder) ?? [];
    if (!folders.has(folder)) {
      folders.set(folder, siblings);
      add(folder, Modes.folder, folderNode(siblings));
    }
    siblings.push({ rawName, mode, node });
  };
  for (const file of files) add(file.rawPath, file.mode, fileNode(root, file));

  const rootNode = folderNode(top);
  return {
    ...reachOf(rootNode),
    contentId: async (path) => (await findNode(rootNode, path))?.id(),
    files: async () => files.flatMap((file) => (file.commit ? [] : fromRaw(file.rawPath))).sort(),
  };
}

function objectId(type: "blob" | "tree", content: Uint8Array): string {
  return createHash("sha1").update(`${type} ${content.length}\0`).update(content).digest("hex");
}

function fileNode(root: string, { rawPath, mode, commit }: ListedFile): TreeNode {
  if (commit) {
    return {
      kind: "folder",
      id: async () => commit,
      children: async () => new Map(),
      submodule: { isClosed: async () => true },
    };
  }
  if (mode === Modes.link) {
    const bytes = async () => readlinkSync(onDisk(root, rawPath), "buffer");
    return { kind: "link", bytes, id: async () => objectId("blob", await bytes()) };
  }
  return {
    kind: "file",
    bytes: async () => readFileSync(onDisk(root, rawPath)),
    id: once(() => fileId(onDisk(root, rawPath))),
  };
}

async function fileId(path: Buffer): Promise<string> {
  const { size } = statSync(path);
  if (size < STREAM_FROM_BYTES) return objectId("blob", readFileSync(path));
  const hash = createHash("sha1").update(`blob ${size}\0`);
  for await (const chunk of createReadStream(path)) hash.update(chunk);
  return hash.digest("hex");
}

function folderNode(children: Child[]): FolderNode {
  return {
    kind: "folder",
    children: once(async () => new Map(children.map((child) => [fromRaw(child.rawName), child.node]))),
    id: once(() => treeId(children)),
  };
}

async function treeId(children: Child[]): Promise<string> {
  // Git sorts a folder as if its name ended in a slash, and writes modes without a leading zero.
  const sortKey = ({ rawName, mode }: Child) => (mode === Modes.folder ? `${rawName}/` : rawName);
  const parts: Buffer[] = [];
  for (const { rawName, mode, node } of children.toSorted((a, b) => (sortKey(a) < sortKey(b) ? -1 : 1))) {
    parts.push(Buffer.from(`${Number(mode)} ${rawName}\0`, "latin1"), Buffer.from(await node.id(), "hex"));
  }
  return objectId("tree", Buffer.concat(parts));
}
