import { posix } from "node:path";
import type { SourceTree } from "../../../plan/source-tree.js";
import { moduleSources } from "./blocks.js";

/** Bounds the search, because a cycle of links gives the same folder endless new paths. */
const MOST_MODULES = 1000;

export interface LocalModule {
  /** A `SourceTree` path. The folder need not exist. */
  folder: string;
  /** The paths of its Terraform files. */
  files: string[];
}

function calledFolder(caller: string, source: string): string | undefined {
  if (!/^\.\.?[/\\]/.test(source) || source.includes("\0")) return undefined;
  const folder = posix.join(caller, source.replaceAll("\\", "/")).replace(/\/$/, "");
  if (folder === ".." || folder.startsWith("../")) return undefined;
  return folder === "." ? "" : folder;
}

/** A Terraform root module, and then the modules of the repository that it calls, directly or not. */
export async function localModules(root: string, tree: Pick<SourceTree, "list" | "read">): Promise<LocalModule[]> {
  const modules: LocalModule[] = [];
  const folders = new Set([root]);
  for (const folder of folders) {
    const names = (await tree.list(folder)).filter((name) => /^[^.].*\.(tf|tofu)(\.json)?$/.test(name));
    const files = names.sort().map((name) => posix.join(folder, name));
    modules.push({ folder, files });
    const sources = await Promise.all(
      files.map(async (file) => moduleSources(file, new TextDecoder().decode(await tree.read(file)))),
    );
    for (const source of sources.flat()) {
      const called = calledFolder(folder, source);
      if (called !== undefined && folders.size < MOST_MODULES) folders.add(called);
    }
  }
  return modules;
}
