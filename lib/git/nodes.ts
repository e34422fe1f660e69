/** Something in a git tree. A link's bytes are its target. */
export type TreeNode = FolderNode | { kind: "file" | "link"; id(): Promise<string>; bytes(): Promise<Uint8Array> };

export interface FolderNode {
  kind: "folder";
  /** For a submodule, its commit. */
  id(): Promise<string>;
  children(): Promise<Map<string, TreeNode>>;
  /** A closed submodule cannot be read here, and has no children. A runner may still be able to fetch it. */
  submodule?: { isClosed(): Promise<boolean> };
}

const MAX_LINKS = 40;

/**
 * Follows links as a checkout would. A link that leaves the tree leads to no node. `closed` is the submodule in which
 * the way was lost, and `realPath` is the node's path without links.
 */
export async function follow(
  root: FolderNode,
  path: string,
): Promise<{ node?: TreeNode; realPath: string; closed?: FolderNode }> {
  const nowhere = { realPath: "" };
  const trail: [name: string, node: TreeNode][] = [["", root]];
  const ahead = path.split("/");
  let links = 0;
  for (let name = ahead.shift(); name !== undefined; name = ahead.shift()) {
    const here = trail.at(-1)?.[1];
    if (name === "" || name === ".") continue;
    if (here?.kind !== "folder") return nowhere;
    if (name === "..") {
      trail.pop();
      continue;
    }
    const node = (await here.children()).get(name);
    if (!node) return (await here.submodule?.isClosed()) ? { ...nowhere, closed: here } : nowhere;
    if (node.kind === "link") {
      const target = Buffer.from(await node.bytes()).toString();
      if (target.startsWith("/") || ++links > MAX_LINKS) return nowhere;
      ahead.unshift(...target.split("/"));
    } else {
      trail.push([name, node]);
    }
  }
  return {
    node: trail.at(-1)?.[1],
    realPath: trail
      .map(([name]) => name)
      .join("/")
      .slice(1),
  };
}

export async function findNode(root: FolderNode, path: string): Promise<TreeNode | undefined> {
  return (await follow(root, path)).node;
}
