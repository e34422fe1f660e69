import { mkdir, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { Invalid, messageOf } from "../../base/errors.js";

/** Writes a scaffold, and gives the paths of its files. */
export async function writeFiles(folder: string, files: Record<string, string | Uint8Array>): Promise<string[]> {
  try {
    for (const [path, content] of Object.entries(files)) {
      await mkdir(dirname(join(folder, path)), { recursive: true });
      await writeFile(join(folder, path), content);
    }
  } catch (error) {
    throw new Invalid(`Cannot write to ${folder}: ${messageOf(error)}`);
  }
  return Object.keys(files);
}
