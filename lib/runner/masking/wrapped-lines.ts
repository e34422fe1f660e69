import type { PatternSet, Range, Scan } from "./pattern-set.js";

/** Encoders break base64 after 60, 64 or 76 characters. */
export const WRAP_WIDTH = 60;

const CR = 13;
const LF = 10;
const BASE64 = Uint8Array.from({ length: 256 }, (_, byte) => Number(/[\w+/-]/.test(String.fromCharCode(byte))));

/** Scans the data as if each full line of base64 ran on into the next. Ordinary lines are not joined. */
export function scanAcrossWraps(patterns: PatternSet, data: Buffer): Scan {
  const breaks = wrapBreaks(data);
  if (breaks.length === 0) return patterns.scan(data);

  const joined = Buffer.from(data);
  let length = 0;
  let from = 0;
  for (const [start, end] of [...breaks, [data.length, data.length] as Range]) {
    joined.copyWithin(length, from, start);
    length += start - from;
    from = end;
  }
  const { matches, undecidedFrom } = patterns.scan(joined.subarray(0, length));
  const original = positionsBefore(breaks);
  const scan = patterns.hasLines ? patterns.scan(data) : { matches: [], undecidedFrom: data.length };
  for (const [start, end] of matches) scan.matches.push([original(start), original(end - 1) + 1]);
  scan.undecidedFrom = Math.min(scan.undecidedFrom, original(undecidedFrom));
  return scan;
}

/** Checks a possible line from its far end, so that in ordinary text most bytes are never looked at. */
function wrapBreaks(data: Buffer): Range[] {
  const breaks: Range[] = [];
  for (let start = 0; start + WRAP_WIDTH < data.length; ) {
    let cursor = start + WRAP_WIDTH - 1;
    while (cursor >= start && BASE64[data[cursor] as number] === 1) cursor--;
    if (cursor < start) {
      cursor = start + WRAP_WIDTH;
      while (cursor < data.length && BASE64[data[cursor] as number] === 1) cursor++;
      if (data[cursor] === LF || data[cursor] === CR)
        breaks.push([cursor, data[cursor] === CR && data[cursor + 1] === LF ? cursor + 2 : cursor + 1]);
    }
    start = cursor + 1;
  }
  return breaks;
}

/** Maps a position in the joined data to the one that it had before the breaks were taken out. */
function positionsBefore(breaks: Range[]): (position: number) => number {
  let removed = 0;
  const shifts = breaks.map(([start, end]) => {
    const cursor = start - removed;
    removed += end - start;
    return { cursor, removed };
  });
  return (position) => {
    let low = 0;
    for (let high = shifts.length; low < high; ) {
      const middle = (low + high) >>> 1;
      if ((shifts[middle]?.cursor ?? 0) <= position) low = middle + 1;
      else high = middle;
    }
    return position + (shifts[low - 1]?.removed ?? 0);
  };
}
