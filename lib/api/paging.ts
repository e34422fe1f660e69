import * as z from "zod";
import type { Listing, PageRequest } from "../control/views/listing.js";
import { jsonBytes, MAX_PAGE_BYTES } from "./limits.js";

/** How many records one request looks through for a filter's matches. */
const MAX_EXAMINED = 1000;
const FILTERED_BATCH = 200;
/** A cursor becomes part of a sort key, which DynamoDB limits to 1,024 bytes. */
const Cursor = z.string().regex(/^[!-~]{1,1000}$/, "must be the `next` of the page before");

export const paging = {
  after: Cursor.optional().describe("The `next` of the page before."),
  limit: z.number().int().min(1).max(200).default(50),
};
export const Next = z.string().nullable().describe("The `after` of the following page; null on the last.");

/** Reads up to `limit` items: fewer if the items are large or the filter matches few records. */
export async function readPage<Stored, Shown>(
  { after, limit }: PageRequest,
  { read, idOf, show }: Listing<Stored, Shown>,
  isVisible: (item: Shown) => boolean = () => true,
): Promise<{ items: Shown[]; next: string | null }> {
  const items: Shown[] = [];
  let bytes = 0;
  let cursor = after;
  for (let examined = 0; ; ) {
    const size = examined === 0 ? limit : Math.min(FILTERED_BATCH, MAX_EXAMINED - examined);
    const page = await read({ after: cursor, limit: size });
    const batch = await Promise.all(page.items.map(async (stored) => ({ id: idOf(stored), item: await show(stored) })));
    for (const { id, item } of batch) {
      if (item !== undefined && isVisible(item)) {
        bytes += jsonBytes(item);
        if (items.length === limit || (items.length > 0 && bytes > MAX_PAGE_BYTES))
          return { items, next: cursor ?? null };
        items.push(item);
      }
      cursor = id;
    }
    examined += size;
    cursor = page.next;
    const isDone = cursor === undefined || items.length === limit || examined >= MAX_EXAMINED;
    if (isDone) return { items, next: cursor ?? null };
  }
}
