import { createReadStream, createWriteStream } from "node:fs";
import { lstat, readFile } from "node:fs/promises";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import { UserError } from "../../base/errors.js";
import { fromRaw, onDisk } from "../../base/raw-path.js";
import { BLOCK, headerOf, padding, Types } from "./tar.js";

const CHUNK_BYTES = 256 * 1024;

/** What to pack, by raw path. A link has its target, which is raw too. */
export type Packing = Map<string, { target?: string }>;

async function* tarOf(root: string, entries: Packing): AsyncGenerator<Buffer> {
  for (const [rawPath, { target }] of entries) {
    const file = onDisk(root, rawPath);
    const found = await lstat(file);
    const type = target !== undefined ? Types.link : found.isDirectory() ? Types.folder : Types.file;
    const size = type === Types.file ? found.size : 0;
    yield headerOf({ rawPath, rawTarget: target ?? "", type, size, mode: found.mode, mtime: found.mtimeMs / 1000 });
    if (size === 0) continue;
    let read = 0;
    const chunks = size > CHUNK_BYTES ? createReadStream(file, { highWaterMark: CHUNK_BYTES }) : [await readFile(file)];
    for await (const chunk of chunks) {
      read += chunk.length;
      yield chunk;
    }
    if (read !== size) throw new UserError(`${fromRaw(rawPath)} changed while it was being packed`);
    yield Buffer.alloc(padding(size));
  }
  yield Buffer.alloc(2 * BLOCK);
}

/** Each write to gzip is a trip to another thread, so small files go together. */
async function* batched(pieces: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const held: Buffer[] = [];
  let size = 0;
  for await (const piece of pieces) {
    held.push(piece);
    size += piece.length;
    if (size < CHUNK_BYTES) continue;
    yield Buffer.concat(held.splice(0));
    size = 0;
  }
  yield Buffer.concat(held);
}

/** Writes a .tgz file. Hard links are stored as ordinary files. */
export async function packArchive(root: string, entries: Packing, file: string, level: number, signal: AbortSignal) {
  const gzip = createGzip({ level, chunkSize: CHUNK_BYTES });
  await pipeline(batched(tarOf(root, entries)), gzip, createWriteStream(file), { signal });
}
