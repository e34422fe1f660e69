const SHIFT_MS = 10 * 60_000;

/**
 * Returns a check that turns true when a long transfer should continue in the next poll, because a light step's call
 * ends after 15 minutes.
 */
export function startShift(): () => boolean {
  const end = Date.now() + SHIFT_MS;
  return () => Date.now() >= end;
}

/** Works on `width` items at once. After a failure it starts no more, and waits for the rest before it throws. */
export async function inParallel<T>(items: T[], width: number, work: (item: T) => Promise<void>): Promise<void> {
  const queue = items.toReversed();
  const failures: unknown[] = [];
  const worker = async () => {
    for (let item = queue.pop(); item !== undefined && failures.length === 0; item = queue.pop()) {
      await work(item).catch((error: unknown) => failures.push(error));
    }
  };
  await Promise.all(Array.from({ length: width }, worker));
  if (failures.length > 0) throw failures[0];
}
