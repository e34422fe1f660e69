/** From `start` up to, and not including, `end`. */
export type Range = [start: number, end: number];

export interface Scan {
  matches: Range[];
  /** Where the first incomplete match starts, or the data's length if there is none. */
  undecidedFrom: number;
}

const PREFIX = 4;
const FILTER_BITS = 16;

function slotOf(prefix: number): number {
  return Math.imul(prefix, 0x9e3779b1) >>> (32 - FILTER_BITS);
}

/** Where the next four bytes pass the filter, or -1. Every byte of a log goes through this loop. */
function nextCandidate(view: DataView, from: number, filter: Uint8Array): number {
  for (let cursor = from, last = view.byteLength - PREFIX; cursor <= last; cursor++) {
    if (filter[slotOf(view.getInt32(cursor, true))] !== 0) return cursor;
  }
  return -1;
}

/**
 * Finds many byte strings in one pass. A table of hashed four-byte prefixes rules out nearly every position, so the
 * cost does not grow with the number of patterns, and, unlike an automaton, nor does memory with their length.
 */
export class PatternSet {
  /** Whether any pattern holds a line break. */
  hasLines = false;
  private readonly all: Buffer[] = [];
  private readonly short: Buffer[] = [];
  private readonly byPrefix = new Map<number, Buffer[]>();
  private readonly filter = new Uint8Array(1 << FILTER_BITS);

  get isEmpty(): boolean {
    return this.all.length === 0;
  }

  add(pattern: Buffer): void {
    this.all.push(pattern);
    this.hasLines ||= pattern.includes("\n") || pattern.includes("\r");
    if (pattern.length < PREFIX) {
      this.short.push(pattern);
      return;
    }
    const prefix = pattern.readInt32LE(0);
    this.filter[slotOf(prefix)] = 1;
    this.byPrefix.set(prefix, [...(this.byPrefix.get(prefix) ?? []), pattern]);
  }

  scan(data: Buffer): Scan {
    const scan: Scan = { matches: [], undecidedFrom: data.length };
    const view = new DataView(data.buffer, data.byteOffset, data.length);
    for (
      let cursor = nextCandidate(view, 0, this.filter);
      cursor >= 0;
      cursor = nextCandidate(view, cursor + 1, this.filter)
    ) {
      for (const pattern of this.byPrefix.get(view.getInt32(cursor, true)) ?? []) compare(data, cursor, pattern, scan);
    }
    for (const pattern of this.short) {
      for (let cursor = data.indexOf(pattern); cursor >= 0; cursor = data.indexOf(pattern, cursor + 1))
        compare(data, cursor, pattern, scan);
    }
    for (let cursor = Math.max(0, data.length - PREFIX + 1); cursor < data.length; cursor++) {
      for (const pattern of this.all) compare(data, cursor, pattern, scan);
    }
    return scan;
  }
}

function compare(data: Buffer, start: number, pattern: Buffer, scan: Scan): void {
  const length = Math.min(pattern.length, data.length - start);
  for (let index = 0; index < length; index++) if (data[start + index] !== pattern[index]) return;
  if (length === pattern.length) scan.matches.push([start, start + length]);
  else scan.undecidedFrom = Math.min(scan.undecidedFrom, start);
}
