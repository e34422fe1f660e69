import { createReadStream } from "node:fs";
import { chmod, link, mkdir, open, realpath, rm, symlink, utimes } from "node:fs/promises";
import { posix } from "node:path";
import { pipeline } from "node:stream/promises";
import { createGunzip } from "node:zlib";
import { UserError } from "../../base/errors.js";
import { fromRaw, onDisk } from "../../base/raw-path.js";
import { isInside } from "../paths.js";
import { readTar, type TarEntry, Types } from "./tar.js";

const CHUNK_BYTES = 256 * 1024;

const leaves = (rawPath: string) => new UserError(`The archive's entry ${fromRaw(rawPath)} leaves its folder`);

/** Windows also takes a backslash for a separator. */
function inside(rawPath: string): string {
  const path = posix.normalize(process.platform === "win32" ? rawPath.replaceAll("\\", "/") : rawPath);
  if (/^(\/|\.\.(\/|$))/.test(path)) throw leaves(rawPath);
  return path.replace(/\/$/, "");
}

async function writeFile(file: Buffer, { mode, mtime }: TarEntry, content: AsyncIterable<Buffer>): Promise<void> {
  const handle = await open(file, "wx", 0o600);
  try {
    for await (const piece of content) await handle.writeFile(piece);
    await Promise.all([handle.chmod(mode), handle.utimes(mtime, mtime)]);
  } finally {
    await handle.close();
  }
}

/**
 * Unpacks a .tgz file into an empty folder, and refuses a path or link that leaves it. Links are made after every file
 * and folder, so nothing is written through one, and a link may lead to another.
 */
export async function unpackArchive(file: string, folder: string, signal?: AbortSignal): Promise<void> {
  await unpack(file, folder, false, signal);
}

/** Unpacks an archive that is known to be the job's own over the folder's files. Its links may lead anywhere. */
export async function unpackOwnArchive(file: string, folder: string, signal?: AbortSignal): Promise<void> {
  await unpack(file, folder, true, signal);
}

async function unpack(file: string, folder: string, isOwn: boolean, signal?: AbortSignal): Promise<void> {
  const links = new Map<string, string>();
  const folders = new Map<string, TarEntry>();
  const made = new Set(["."]);
  const makeFolder = async (path: string): Promise<void> => {
    if (!made.has(path)) await mkdir(onDisk(folder, path), { recursive: true });
    made.add(path);
  };
  const write = async (tar: AsyncIterable<Buffer>): Promise<void> => {
    for await (const [entry, content] of readTar(tar)) {
      const path = inside(entry.rawPath);
      await makeFolder(entry.type === Types.folder ? path : posix.dirname(path));
      if (isOwn && entry.type !== Types.folder) await rm(onDisk(folder, path), { force: true, recursive: true });
      if (entry.type === Types.file) await writeFile(onDisk(folder, path), entry, content);
      else if (entry.type === Types.folder) folders.set(path, entry);
      else if (entry.type === Types.link) links.set(path, entry.rawTarget);
      else if (entry.type === Types.hardLink) await link(onDisk(folder, inside(entry.rawTarget)), onDisk(folder, path));
      else throw new UserError(`The archive's entry ${fromRaw(path)} is not a file, folder or link`);
    }
  };
  await pipeline(createReadStream(file), createGunzip({ chunkSize: CHUNK_BYTES }), write, { signal });

  for (const [path, target] of links) {
    if (!isOwn) inside(target.startsWith("/") ? target : `${posix.dirname(path)}/${target}`);
    await symlink(Buffer.from(target, "latin1"), onDisk(folder, path));
  }
  const root = await realpath(folder);
  for (const path of isOwn ? [] : links.keys()) {
    if (!isInside(root, await realpath(onDisk(folder, path)).catch(() => root))) throw leaves(path);
  }
  for (const [path, { mode, mtime }] of folders) {
    await chmod(onDisk(folder, path), mode | 0o700);
    await utimes(onDisk(folder, path), mtime, mtime);
  }
}
