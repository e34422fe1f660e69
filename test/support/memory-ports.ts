import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { NotFound } from "../../lib/base/errors.js";
import type { Json } from "../../lib/base/json.js";
import type { Blobs, RecordKey, Records } from "../../lib/control/ports.js";

// Stores that take no real time, so that only the virtual clock orders what happens.

const MAX_RECORD_BYTES = 400 * 1024;
const byBytes = (a: string, b: string) => Buffer.compare(Buffer.from(a), Buffer.from(b));

/** Every reader gets the same object, which is quicker than parsing it again. */
function frozen<T>(value: T): T {
  if (typeof value === "object" && value !== null) Object.values(Object.freeze(value)).forEach(frozen);
  return value;
}

interface Row {
  version: number;
  value: Json;
}

/** A write that took effect. A deletion has no row. */
export type Write = RecordKey & { row?: Row };

export interface MemoryRecords extends Records {
  partitions(): string[];
  /** The listener is called before anyone can read the write. */
  onWrite(listener: (write: Write) => void): void;
  /** Repeats another store's write. */
  apply(write: Write): void;
}

export function memoryRecords(): MemoryRecords {
  const partitions = new Map<string, Map<string, Row>>();
  const listeners: ((write: Write) => void)[] = [];
  const apply = (write: Write) => {
    const { partition, sort, row } = write;
    if (row) partitions.set(partition, (partitions.get(partition) ?? new Map()).set(sort, row));
    else if (!partitions.get(partition)?.delete(sort)) return;
    for (const listener of listeners) listener(write);
  };
  const read = (partition: string, sort: string) => {
    const row = partitions.get(partition)?.get(sort);
    return row && { partition, sort, ...row };
  };
  return {
    partitions: () => [...partitions].flatMap(([name, rows]) => (rows.size > 0 ? name : [])),
    onWrite: (listener) => void listeners.push(listener),
    apply,
    get: async ({ partition, sort }) => read(partition, sort),
    async put({ partition, sort }, value, expected) {
      const text = JSON.stringify(value);
      if (Buffer.byteLength(text) > MAX_RECORD_BYTES) throw new Error("The record is larger than 400 KB");
      if ((partitions.get(partition)?.get(sort)?.version ?? 0) !== expected) return false;
      apply({ partition, sort, row: { version: expected + 1, value: frozen(JSON.parse(text)) } });
      return true;
    },
    delete: async ({ partition, sort }) => apply({ partition, sort }),
    async query({ partition, prefix = "", after, limit = 1000, descending }) {
      const direction = descending ? -1 : 1;
      const keys = [...(partitions.get(partition)?.keys() ?? [])]
        .filter((sort) => sort.startsWith(prefix) && (after === undefined || direction * byBytes(sort, after) > 0))
        .sort((a, b) => direction * byBytes(a, b));
      const records = keys.slice(0, limit).map((sort) => read(partition, sort)!);
      return { records, next: keys.length > limit ? records.at(-1)?.sort : undefined };
    },
  };
}

export function memoryBlobs(): Blobs {
  const blobs = new Map<string, Uint8Array>();
  const under = (prefix: string) => [...blobs.keys()].filter((key) => key.startsWith(prefix)).sort();
  return {
    put: async (key, content) => void blobs.set(key, content instanceof Uint8Array ? content : await buffer(content)),
    get: async (key) => blobs.get(key),
    async open(key) {
      if (!blobs.has(key)) throw new NotFound(`The stored file ${key} is gone`);
      return Readable.from([blobs.get(key)]);
    },
    size: async (key) => blobs.get(key)?.length,
    list: async (prefix, { after = "", limit } = {}) =>
      under(prefix)
        .filter((key) => key > after)
        .slice(0, limit),
    async delete(keyOrPrefix) {
      for (const key of keyOrPrefix.endsWith("/") ? under(keyOrPrefix) : [keyOrPrefix]) blobs.delete(key);
    },
    async access(key, mode) {
      if (mode === "write") throw new Error("A blob in memory has no address to write to");
      const content = Buffer.from(blobs.get(key) ?? []).toString("base64");
      return { kind: "url", url: `data:application/octet-stream;base64,${content}`, headers: {} };
    },
  };
}
