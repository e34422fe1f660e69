import { isUtf8 } from "node:buffer";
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

const UTF8_FLAG = 0x800;
const UNIX = 3;

function nameOf({ fileNameRaw, generalPurposeBitFlag, extraFields, versionMadeBy }: yauzl.Entry): string {
  // `zip` stores a name's bytes without saying that they are UTF-8, and the format's default is an MS-DOS code page.
  const flags = generalPurposeBitFlag | (isUtf8(fileNameRaw) ? UTF8_FLAG : 0);
  // A backslash separates folders in a zip from Windows, and is part of a name in one from Unix.
  const name = yauzl.getFileNameLowLevel(flags, fileNameRaw, extraFields, versionMadeBy >> 8 === UNIX);
  if (/^([a-z]:)?[/\\]/i.test(name)) throw new Error(`absolute path: ${name}`);
  if (name.split(/[/\\]/).includes("..")) throw new Error(`invalid relative path: ${name}`);
  return name;
}

/** Lists the whole archive before `use` runs, and refuses the archive if any path is absolute or climbs with `..`. */
export async function withZip<T>(file: string, name: string, use: (files: ZippedFile[]) => Promise<T>): Promise<T> {
  const refuse = (error: unknown): never => {
    throw new UserError(`${name} is not a zip file that can be unpacked safely: ${messageOf(error)}`);
  };
  const zip = await yauzl.openPromise(file, { autoClose: false, decodeStrings: false }).catch(refuse);
  try {
    const files: ZippedFile[] = [];
    try {
      for await (const entry of zip.eachEntry()) {
        const path = nameOf(entry);
        if (path.endsWith("/")) continue;
        files.push({
          path: path.replace(/^(\.\/)+/, ""),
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
