import { UserError } from "../../base/errors.js";
import { isJsonObject, type Json } from "../../base/json.js";
import type { RecordKey, RecordQuery, Records, StoredRecord } from "../ports.js";
import type { TableKey } from "./keys.js";

const RECORD_FORMAT = 1;

type HasRecords = { records: Records };
type PageQuery = Omit<RecordQuery, "partition">;

export function checkFormat(what: string, found: unknown, known: number): void {
  if (typeof found === "number" && found <= known) return;
  throw new UserError(
    `${what} has format ${found}, and this version of Slipway reads up to ${known}. Upgrade Slipway.`,
  );
}

function unwrap<T>({ partition, sort, value }: StoredRecord): T {
  const envelope = isJsonObject(value) ? value : {};
  checkFormat(`The record ${partition} ${sort}`, envelope.format, RECORD_FORMAT);
  return envelope.data as T;
}

/** Records of one type, in one partition. The type must survive JSON. */
export class Table<T> {
  private readonly records: Records;
  private readonly partition: string;
  private readonly prefix: string;

  constructor({ records }: HasRecords, { partition, prefix }: TableKey) {
    this.records = records;
    this.partition = partition;
    this.prefix = prefix;
  }

  async get(id: string): Promise<T | undefined> {
    const record = await this.records.get(this.key(id));
    return record && unwrap<T>(record);
  }

  /** Says whether the id was free. */
  create(id: string, data: T): Promise<boolean> {
    return this.write(id, data, 0);
  }

  async set(id: string, data: T): Promise<void> {
    await this.update(id, () => data);
  }

  /**
   * Reads, changes and writes a record, retrying on a conflict. `change` must have no side effects, and returns
   * undefined to leave the record alone. Returns what was written, or undefined if nothing was.
   */
  async update(
    id: string,
    change: (current: T | undefined) => Promise<T | undefined> | T | undefined,
  ): Promise<T | undefined> {
    for (;;) {
      const record = await this.records.get(this.key(id));
      const changed = await change(record && unwrap<T>(record));
      if (changed === undefined) return undefined;
      if (await this.write(id, changed, record?.version ?? 0)) return changed;
    }
  }

  delete(id: string): Promise<void> {
    return this.records.delete(this.key(id));
  }

  /** Up to `limit` records. `next` is the `after` of the following page. */
  async page({ prefix = "", after, limit = 100, descending }: PageQuery = {}): Promise<{ items: T[]; next?: string }> {
    const items: T[] = [];
    let cursor = after === undefined ? undefined : this.prefix + after;
    do {
      const page = await this.records.query({
        partition: this.partition,
        prefix: this.prefix + prefix,
        after: cursor,
        limit: Math.min(limit - items.length, 1000),
        descending,
      });
      items.push(...page.records.map(unwrap<T>));
      cursor = page.next;
    } while (cursor !== undefined && items.length < limit);
    return { items, next: cursor?.slice(this.prefix.length) };
  }

  async all(prefix = ""): Promise<T[]> {
    return (await this.page({ prefix, limit: Number.POSITIVE_INFINITY })).items;
  }

  private key(id: string): RecordKey {
    return { partition: this.partition, sort: this.prefix + id };
  }

  private write(id: string, data: T, version: number): Promise<boolean> {
    return this.records.put(this.key(id), { format: RECORD_FORMAT, data: data as Json }, version);
  }
}
