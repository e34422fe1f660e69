import { readFileSync, realpathSync, type Stats, statSync } from "node:fs";
import { basename, dirname, extname, join, posix, relative, resolve } from "node:path";
import { codeOf, type Diagnostic, Invalid, messageOf, problem } from "../../base/errors.js";
import { discover } from "../../language/discover.js";
import { detectFormat } from "../../language/document.js";
import type { Discovered } from "../../language/types.js";
import { slipwayHome } from "../../local/home.js";
import { openWorkingTree, type WorkingTree } from "../../local/source/working-tree.js";
import type { SourceTree } from "../../plan/source-tree.js";
import type { Cli } from "../terminal/cli.js";

export type DefinitionFile = Discovered & { content: Uint8Array; shownPath: string };

export interface Definitions {
  working: WorkingTree;
  tree: SourceTree;
  root: string;
  /** Whether PATH named one file, and not a folder to look through. */
  single: boolean;
  files: DefinitionFile[];
}

/** Far above what the readers accept, so that a wrong path to a huge file is refused before it is read. */
const MAX_FILE_BYTES = 64 * 1024 * 1024;
const IN_LAYOUT = /^\.(?:devramps|slipway)\/([^/]+)\/[^/]+$/;

export function isInLayout(file: Pick<Discovered, "path">): boolean {
  return IN_LAYOUT.test(file.path);
}

/** Reads a file that the user named. `what` says what it was meant to be. */
export function readNamedFile(cli: Pick<Cli, "cwd">, path: string, what: string): Buffer {
  try {
    const file = resolve(cli.cwd, path);
    if (statSync(file).size > MAX_FILE_BYTES) throw new Error("it is far too large");
    return readFileSync(file);
  } catch (error) {
    const cause = codeOf(error) === "ENOENT" ? "there is no such file or folder" : messageOf(error);
    throw new Invalid([problem("unreadable-path", `Cannot read ${what} ${path}: ${cause}`, path)]);
  }
}

function statOf(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

/** Makes the diagnostics' paths relative to the user's folder instead of the repository's root. */
export function asShown(file: DefinitionFile, diagnostics: Diagnostic[]): Diagnostic[] {
  const shown = (path: string) =>
    path === file.path
      ? file.shownPath
      : posix.join(posix.dirname(file.shownPath), posix.relative(posix.dirname(file.path), path));
  return diagnostics.map((diagnostic) => ({
    ...diagnostic,
    file: diagnostic.file === null ? null : shown(diagnostic.file),
  }));
}

/** What PATH stands for: the files of a repository folder, or one pipeline or blueprint file. */
export async function findDefinitions(cli: Cli, path: string): Promise<Definitions> {
  const absolute = resolve(cli.cwd, path);
  const home = slipwayHome(cli.env, cli.cwd);
  if (!statOf(absolute)?.isDirectory()) {
    const content = readNamedFile(cli, path, "the path");
    const working = await openWorkingTree(dirname(absolute), home);
    const inRoot = relative(working.root, join(realpathSync(dirname(absolute)), basename(absolute)));
    const { format = "blueprint", diagnostics } = detectFormat(content, inRoot);
    const stem = basename(absolute, extname(absolute));
    const slug = stem === "pipeline" || isInLayout({ path: inRoot }) ? basename(dirname(absolute)) : stem;
    const file = { format, slug, path: inRoot, diagnostics, content, shownPath: path };
    return { working, tree: working.tree, root: working.root, single: true, files: [file] };
  }

  const working = await openWorkingTree(absolute, home);
  const { tree, root } = working;
  const files: DefinitionFile[] = [];
  for (const found of await discover(tree)) {
    const shownPath = relative(realpathSync(cli.cwd), join(root, found.path));
    files.push({ ...found, shownPath, content: (await tree.read(found.path)) ?? new Uint8Array() });
  }
  if (files.length === 0) {
    const places = ".slipway/<name>/pipeline.yaml, .devramps/<name>/pipeline.yaml or .slipway/<name>/blueprint.yaml";
    throw new Invalid([
      problem("nothing-found", `${root} has no ${places}. \`slipway init\` writes a first one.`, path),
    ]);
  }
  return { working, tree, root, single: false, files };
}
