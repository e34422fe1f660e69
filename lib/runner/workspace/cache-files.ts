import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import { lstat, readdir, realpath, rename, rm } from "node:fs/promises";
import { posix, relative } from "node:path";
import { UserError } from "../../base/errors.js";
import { hashOf } from "../../base/hash.js";
import { onDisk } from "../../base/raw-path.js";
import { selectArtifact } from "./artifacts.js";

/** A hash of the key files, and of the kind of machine: an agent's may differ from what the plan says. */
export async function cacheKey(workspace: string, keyFiles: string[], signal: AbortSignal): Promise<string> {
  const root = await realpath(workspace);
  const selection = await selectArtifact(root, keyFiles, "cache key");
  if (selection.size === 0 && keyFiles.length > 0) {
    throw new UserError(`No file matches its key_files, ${keyFiles.join(", ")}`);
  }
  const contents: [string, string][] = [];
  // A link adds what it leads to, which this loop then reaches too.
  for (const [path, { size, target }] of selection) {
    const hash = createHash("sha256").update(target ?? "");
    if (size > 0) for await (const chunk of createReadStream(onDisk(root, path), { signal })) hash.update(chunk);
    contents.push([path, hash.digest("hex")]);
    const real = target === undefined ? undefined : await realpath(onDisk(root, path)).catch(() => undefined);
    if (real === undefined) continue;
    for (const entry of await selectArtifact(root, [relative(root, real) || "."], "cache key")) selection.set(...entry);
  }
  return hashOf([process.platform, process.arch, contents]);
}

/**
 * Moves a folder's content into the workspace, wholly or not at all. What the workspace has stays, so a cache cannot
 * replace a file of the revision, nor write through one of its links.
 */
export async function moveInto(workspace: string, source: string): Promise<void> {
  const moved: Buffer[] = [];
  const merge = async (folder: string): Promise<void> => {
    for (const name of await readdir(onDisk(source, folder), "latin1")) {
      const path = posix.join(folder, name);
      const [from, to] = [onDisk(source, path), onDisk(workspace, path)];
      const present = await lstat(to).catch(() => undefined);
      if (!present) {
        await rename(from, to);
        moved.push(to);
      } else if (present.isDirectory() && (await lstat(from)).isDirectory()) await merge(path);
    }
  };
  try {
    await merge(".");
  } catch (error) {
    for (const path of moved) await rm(path, { recursive: true, force: true });
    throw error;
  }
}
