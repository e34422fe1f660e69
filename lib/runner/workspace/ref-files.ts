import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { codeOf } from "../../base/errors.js";

export interface Ref {
  name: string;
  id: string;
  /** Whether HEAD names it. */
  isCurrent: boolean;
}

export const REF_FOLDERS = ["refs/heads", "refs/remotes", "refs/tags"];
const OBJECT_ID = /^[0-9a-f]{40,64}$/;
const SYMBOLIC = "ref: ";
/** As many symbolic refs in a row as git follows. */
const MAX_LINKS = 5;

/** Git may remove a ref or its folder at any moment. */
function ifPresent<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (["ENOENT", "ENOTDIR", "EISDIR"].includes(codeOf(error) ?? "")) return undefined;
    throw error;
  }
}

/** The branches, remote branches and tags of a repository that keeps them as files, in that order. Starts no process. */
export function readRefFiles(gitFolder: string): Ref[] {
  const read = (path: string) => ifPresent(() => readFileSync(join(gitFolder, path), "utf8").trim());
  const contents = new Map<string, string>();

  function readLoose(folder: string): void {
    for (const entry of ifPresent(() => readdirSync(join(gitFolder, folder), { withFileTypes: true })) ?? []) {
      const name = `${folder}/${entry.name}`;
      // Git ignores files whose names no ref may have, such as its locks and the copies that sync tools leave.
      if (/^\.|\.lock$|[ ~^:?*[\\]/.test(entry.name)) continue;
      if (entry.isDirectory()) readLoose(name);
      else {
        const content = read(name);
        if (content !== undefined) contents.set(name, content);
      }
    }
  }

  // Loose refs first: packing writes a ref to the packed file before it removes the loose one.
  REF_FOLDERS.forEach(readLoose);
  for (const [, id = "", name = ""] of (read("packed-refs") ?? "").matchAll(/^([0-9a-f]+) (.+)$/gm))
    if (!contents.has(name)) contents.set(name, id);

  function resolve(name: string, links = 0): string {
    const content = contents.get(name) ?? "";
    return content.startsWith(SYMBOLIC) && links < MAX_LINKS
      ? resolve(content.slice(SYMBOLIC.length), links + 1)
      : content;
  }

  const head = read("HEAD");
  return [...contents.keys()]
    .filter((name) => REF_FOLDERS.some((folder) => name.startsWith(`${folder}/`)))
    .sort()
    .map((name) => ({ name, id: resolve(name), isCurrent: head === SYMBOLIC + name }))
    .filter(({ id }) => OBJECT_ID.test(id));
}
