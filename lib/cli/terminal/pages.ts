const LARGEST_PAGE = 200;

/** Reads a paged route until it has `limit` items or there are no more. */
export async function readPages<T>(
  limit: number,
  read: (page: { after: string | undefined; limit: number }) => Promise<[items: T[], next: string | null]>,
): Promise<T[]> {
  const all: T[] = [];
  for (let after: string | null | undefined; after !== null && all.length < limit; ) {
    const [items, next]: [T[], string | null] = await read({ after, limit: LARGEST_PAGE });
    all.push(...items);
    after = next;
  }
  return all.slice(0, limit);
}
