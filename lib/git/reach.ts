import type { SourceTree } from "../plan/source-tree.js";
import { type FolderNode, follow, type TreeNode } from "./nodes.js";

/** Links can multiply the paths of a tree without bound. */
const MAX_PATHS = 200_000;

const under = (folder: string, name: string): string => (folder ? `${folder}/${name}` : name);

async function idsBeyond(root: FolderNode, start: string): Promise<string[]> {
  const ids: string[] = [];
  const seen = new Set<TreeNode>();
  const search = async (node: TreeNode | undefined, path: string): Promise<void> => {
    if (node?.kind !== "folder" || seen.has(node)) return;
    seen.add(node);
    // A submodule's commit is in its parent's id already. Naming it again retires what was built while it was empty.
    if (node.submodule) ids.push(`${path} ${await node.id()}`);
    for (const [name, child] of [...(await node.children())].sort(([a], [b]) => (a < b ? -1 : 1))) {
      if (child.kind === "link") await enter(under(path, name), true);
      else await search(child, under(path, name));
    }
  };
  const enter = async (path: string, isLink: boolean): Promise<void> => {
    const { node, realPath, closed } = await follow(root, path);
    const reached = closed ?? (isLink ? node : undefined);
    if (reached) ids.push(`${path} ${await reached.id()}`);
    await search(node, realPath);
  };
  await enter(start, false);
  return ids;
}

async function filesThrough(root: FolderNode, folder: string): ReturnType<NonNullable<SourceTree["filesThrough"]>> {
  const found = { files: [] as string[], closed: [] as string[] };
  let visited = 0;
  const visit = async (path: string, given: TreeNode | undefined, above: TreeNode[]): Promise<void> => {
    if (++visited > MAX_PATHS) return;
    const { node, closed } =
      given && given.kind !== "link" ? { node: given, closed: undefined } : await follow(root, path);
    if (closed || (node?.kind === "folder" && (await node.submodule?.isClosed()))) found.closed.push(path);
    else if (node?.kind === "file") found.files.push(path);
    else if (node?.kind === "folder" && !above.includes(node)) {
      for (const [name, child] of await node.children()) await visit(under(path, name), child, [...above, node]);
    }
  };
  await visit(folder, undefined, []);
  return visited > MAX_PATHS ? undefined : found;
}

/** The methods of a tree that look through its links and into its submodules. */
export function reachOf(root: FolderNode): Required<Pick<SourceTree, "idsBeyond" | "filesThrough">> {
  return { idsBeyond: (path) => idsBeyond(root, path), filesThrough: (folder) => filesThrough(root, folder) };
}
