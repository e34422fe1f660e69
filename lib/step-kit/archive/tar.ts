import { UserError } from "../../base/errors.js";

// The tar format, with names as bytes. The `tar` package takes names as text, and refuses or alters some legal ones.

export const BLOCK = 512;
const NAME_BYTES = 100;
export const Types = { file: "0", hardLink: "1", link: "2", folder: "5" } as const;

/** Paths and targets have one character for each byte. */
export interface TarEntry {
  rawPath: string;
  rawTarget: string;
  type: string;
  mode: number;
  size: number;
  /** In seconds since 1970. */
  mtime: number;
}

export function padding(size: number): number {
  return (BLOCK - (size % BLOCK)) % BLOCK;
}

/** GNU tar's way to give the next entry a long name (`L`) or link target (`K`). */
function longName(type: "L" | "K", name: string): Buffer[] {
  if (name.length <= NAME_BYTES) return [];
  const size = name.length + 1;
  const header = headerOf({ rawPath: "././@LongLink", rawTarget: "", type, mode: 0, size, mtime: 0 });
  return [header, Buffer.from(name.padEnd(size + padding(size), "\0"), "latin1")];
}

export function headerOf({ rawPath, rawTarget, type, mode, size, mtime }: TarEntry): Buffer {
  const block = Buffer.alloc(BLOCK);
  const octal = (value: number, at: number, digits: number) =>
    block.write(
      Math.min(Math.max(Math.floor(value), 0), 8 ** digits - 1)
        .toString(8)
        .padStart(digits, "0"),
      at,
    );
  block.write(rawPath, 0, NAME_BYTES, "latin1");
  octal(mode & 0o777, 100, 7);
  octal(0, 108, 7);
  octal(0, 116, 7);
  octal(size, 124, 11);
  octal(mtime, 136, 11);
  block.write(`        ${type}`, 148);
  block.write(rawTarget, 157, NAME_BYTES, "latin1");
  block.write("ustar  ", 257);
  octal(
    block.reduce((sum, byte) => sum + byte, 0),
    148,
    7,
  );
  return Buffer.concat([...longName("L", rawPath), ...longName("K", rawTarget), block]);
}

function paxFields(records: string): Map<string, string> {
  const fields = new Map<string, string>();
  for (let rest = records; Number.parseInt(rest, 10) > 0; rest = rest.slice(Number.parseInt(rest, 10))) {
    const [, key, value] = /^\d+ ([^=]+)=(.*)\n$/s.exec(rest.slice(0, Number.parseInt(rest, 10))) ?? [];
    if (key && value) fields.set(key, value);
  }
  return fields;
}

/** Yields each entry with its content, which must be read before the next entry is asked for. */
export async function* readTar(stream: AsyncIterable<Buffer>): AsyncGenerator<[TarEntry, AsyncIterable<Buffer>]> {
  const chunks = stream[Symbol.asyncIterator]();
  let held: Buffer = Buffer.alloc(0);
  async function* take(size: number): AsyncGenerator<Buffer> {
    for (let left = size; left > 0; ) {
      if (held.length === 0) {
        const next = await chunks.next();
        if (next.done) throw new UserError("The archive is cut short");
        held = next.value;
      }
      const piece = held.subarray(0, left);
      held = held.subarray(piece.length);
      left -= piece.length;
      yield piece;
    }
  }
  const text = async (size: number): Promise<string> => {
    let read = "";
    for await (const piece of take(size)) read += piece.toString("latin1");
    return read;
  };
  const untilNul = (field: string): string => field.replace(/\0.*/s, "");

  let given = new Map<string, string>();
  for (let header = await text(BLOCK); /[^\0]/.test(header); header = await text(BLOCK)) {
    const field = (at: number, length: number) => untilNul(header.slice(at, at + length));
    const octal = (at: number, length: number) => Number.parseInt(field(at, length), 8) || 0;
    const [type, size] = [field(156, 1) || Types.file, octal(124, 12)];
    if (type === "L" || type === "K") given.set(type === "L" ? "path" : "linkpath", untilNul(await text(size)));
    else if (type === "x") given = paxFields(await text(size));
    else {
      const prefix = field(257, 6) === "ustar" ? field(345, 155) : "";
      const rawPath = given.get("path") ?? (prefix && `${prefix}/`) + field(0, NAME_BYTES);
      const rawTarget = given.get("linkpath") ?? field(157, NAME_BYTES);
      given = new Map();
      yield [{ rawPath, rawTarget, type, size, mode: octal(100, 8) & 0o777, mtime: octal(136, 12) }, take(size)];
    }
    await text(padding(size));
  }
  // Read to the end, where gzip checks its sum.
  while (!(await chunks.next()).done);
}
