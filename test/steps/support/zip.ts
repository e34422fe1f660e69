import { crc32 } from "node:zlib";

function fields(...values: [bytes: 2 | 4, value: number][]): Buffer {
  return Buffer.concat(
    values.map(([bytes, value]) => {
      const field = Buffer.alloc(bytes);
      field.writeUIntLE(value, 0, bytes);
      return field;
    }),
  );
}

/** An uncompressed zip file. Unlike a zip program, it writes any name that it is given. Like `zip`, it names no encoding. */
export function zipOf(files: Record<string, string>, links: string[] = []): Buffer {
  const bodies: Buffer[] = [];
  const listing: Buffer[] = [];
  let offset = 0;
  for (const [path, text] of Object.entries(files)) {
    const [name, content] = [Buffer.from(path), Buffer.from(text)];
    const sizes = fields([4, crc32(content)], [4, content.length], [4, content.length], [2, name.length], [2, 0]);
    const shared = Buffer.concat([fields([2, 20], [2, 0], [2, 0], [2, 0], [2, 33]), sizes]);
    const mode = links.includes(path) ? 0o120777 : 0o100644;
    const place = fields([2, 0], [2, 0], [2, 0], [4, mode * 0x10000], [4, offset]);
    listing.push(fields([4, 0x02014b50], [2, 0x0314]), shared, place, name);
    bodies.push(Buffer.concat([fields([4, 0x04034b50]), shared, name, content]));
    offset += bodies.at(-1)!.length;
  }
  const directory = Buffer.concat(listing);
  const end = fields(
    [4, 0x06054b50],
    [4, 0],
    [2, bodies.length],
    [2, bodies.length],
    [4, directory.length],
    [4, offset],
    [2, 0],
  );
  return Buffer.concat([...bodies, directory, end]);
}
