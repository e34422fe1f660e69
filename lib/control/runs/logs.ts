import type { Control } from "../control.js";
import { type JobRef, statusOf } from "../model/job.js";
import { hasEnded, type LogPage } from "../model/views.js";
import { BlobKeys } from "../store/keys.js";
import { readJob } from "./job-store.js";
import { getRun } from "./runs.js";

// A job's log is a series of pieces in the blob store, named CALL-SEQUENCE-PART-SIZE. The names sort in order, and a
// listing alone shows how many pieces fill a page.

/** A control character takes 7 bytes in a Lambda's result, which must stay under 6 MB. */
const PAGE_BYTES = 512 * 1024;
const PIECES_PER_PAGE = 200;

/** Where a piece that begins at `start` ends: at most a page later, and not inside a UTF-8 character. */
function pieceEnd(chunk: Uint8Array, start: number): number {
  const limit = start + PAGE_BYTES;
  let end = Math.min(limit, chunk.length);
  while (end > limit - 3 && ((chunk[end] ?? 0) & 0xc0) === 0x80) end--;
  return end;
}

export async function appendLog(
  control: Control,
  ref: JobRef,
  call: number,
  sequence: number,
  chunk: Uint8Array,
): Promise<void> {
  const name = [call, sequence].map((number) => String(number).padStart(8, "0")).join("-");
  // Write the pieces in order: a reader that saw a later piece first would never go back for an earlier one.
  for (let part = 0, start = 0; start < chunk.length; part++) {
    const piece = chunk.subarray(start, pieceEnd(chunk, start));
    await control.blobs.put(`${BlobKeys.logsOfJob(ref)}${name}-${part}-${piece.length}`, piece);
    start += piece.length;
  }
}

function firstPage(names: string[]): string[] {
  let bytes = 0;
  return names.slice(0, PIECES_PER_PAGE).filter((name, index) => {
    bytes += Number(name.split("-")[3] ?? PAGE_BYTES);
    return index === 0 || bytes <= PAGE_BYTES;
  });
}

export async function readLog(control: Control, ref: JobRef, after = ""): Promise<LogPage> {
  // The status is read first, so that no piece can arrive between the listing and "complete".
  const record = await readJob(control, ref);
  const ended = hasEnded(record ? statusOf(record) : (await getRun(control, ref.run)).status);
  const prefix = BlobKeys.logsOfJob(ref);
  const keys = await control.blobs.list(prefix, { after: prefix + after, limit: PIECES_PER_PAGE + 1 });
  const names = firstPage(keys.map((key) => key.slice(prefix.length)));
  const pieces = await Promise.all(names.map(async (name) => (await control.blobs.get(prefix + name)) ?? []));
  const more = names.length < keys.length;
  return {
    text: Buffer.concat(pieces.flat()).toString(),
    cursor: names.at(-1) ?? after,
    more,
    complete: ended && !more,
  };
}
