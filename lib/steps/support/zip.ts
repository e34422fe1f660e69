import type { Readable } from "node:stream";
import yauzl from "yauzl";
import { messageOf, UserError } from "../../base/errors.js";

export interface ZippedFile {
  path: string;
  isLink: boolean;
  open(): Promise<Readable>;
}

const FILE_TYPE = 0o170000;
const LINK = 0o120000;

/** Lists the whole archive before `use` runs, and refuses the archive if any path is absolute or climbs with `..`. */
export async function withZip<T>(file: string, name: string, use: (files: ZippedFile[]) => Promise<T>): Promise<T> {
  const refuse = (error: unknown): never => {
    throw new UserError(`${name} is not a zip file that can be unpacked safely: ${messageOf(error)}`);
  };
  const zip = await yauzl.openPromise(file, { autoClose: false }).catch(refuse);
  try {
    const files: ZippedFile[] = [];
    try {
      for await (const entry of zip.eachEntry()) {
        if (entry.fileName.endsWith("/")) continue;
        files.push({
          path: entry.fileName.replace(/^(\.\/)+/, ""),
          isLink: ((entry.externalFileAttributes >>> 16) & FILE_TYPE) === LINK,
          open: () => zip.openReadStreamPromise(entry),
        });
      }
    } catch (error) {
      refuse(error);
    }
    return await use(files);
  } finally {
    zip.close();
  }
}
