import { type PatternSet, type Range, Search } from "./pattern-set.js";

/** Encoders break base64 after 60, 64 or 76 characters. */
const WRAP_WIDTH = 60;

const CR = 13;
const LF = 10;
const BASE64 = Uint8Array.from({ length: 256 }, (_, byte) => Number(/[\w+/-]/.test(String.fromCharCode(byte))));

/** Searches a text as if each full line of base64 ran on into the next. Ordinary lines are not joined. */
export class SearchAcrossWraps {
  private readonly joined: Search;
  /** For patterns that have line breaks of their own. */
  private readonly unjoined: Search | undefined;
  /** From each of these positions of the joined text on, this many bytes have been taken out. */
  private readonly shifts: { from: number; removed: number }[] = [];
  /** How many base64 characters the text ends in. */
  private run: number;
  private endsInWrappingCr = false;

  /** A search that starts `midway` through a text may be on a full line already. */
  constructor(
    readonly patterns: PatternSet,
    midway = false,
  ) {
    this.joined = new Search(patterns);
    this.unjoined = patterns.hasLines ? new Search(patterns) : undefined;
    this.run = midway ? WRAP_WIDTH : 0;
  }

  get undecidedFrom(): number {
    return Math.min(this.original(this.joined.undecidedFrom), this.unjoined?.undecidedFrom ?? Infinity);
  }

  read(piece: Buffer): Range[] {
    if (piece.length === 0) return [];
    this.shifts.splice(0, this.shiftsUpTo(this.joined.undecidedFrom) - 1);
    const matches = this.joined.read(this.join(piece));
    return matches
      .map(([start, end]): Range => [this.original(start), this.original(end - 1) + 1])
      .concat(this.unjoined?.read(piece) ?? []);
  }

  private join(piece: Buffer): Buffer {
    const breaks = wrapBreaks(piece, this.run);
    if (this.endsInWrappingCr && piece[0] === LF) breaks.unshift([0, 1]);
    this.endsInWrappingCr = piece.at(-1) === CR && breaks.at(-1)?.[1] === piece.length;
    let run = 0;
    while (run < WRAP_WIDTH && BASE64[piece[piece.length - 1 - run] ?? 0] === 1) run++;
    this.run = run === piece.length ? Math.min(WRAP_WIDTH, this.run + run) : run;
    if (breaks.length === 0) return piece;

    const joined = Buffer.from(piece);
    let length = 0;
    let from = 0;
    for (const [start, end] of breaks) {
      joined.copyWithin(length, from, start);
      length += start - from;
      from = end;
      this.shifts.push({
        from: this.joined.length + length,
        removed: (this.shifts.at(-1)?.removed ?? 0) + end - start,
      });
    }
    joined.copyWithin(length, from);
    return joined.subarray(0, length + piece.length - from);
  }

  /** Maps a position in the joined text to the one that it had before the breaks were taken out. */
  private original(position: number): number {
    return position + (this.shifts[this.shiftsUpTo(position) - 1]?.removed ?? 0);
  }

  private shiftsUpTo(position: number): number {
    let low = 0;
    for (let high = this.shifts.length; low < high; ) {
      const middle = (low + high) >>> 1;
      if ((this.shifts[middle]?.from ?? 0) <= position) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

/** Checks a possible line from its far end, so that in ordinary text most bytes are never looked at. */
function wrapBreaks(data: Buffer, runBefore: number): Range[] {
  const breaks: Range[] = [];
  for (let start = -runBefore; start + WRAP_WIDTH < data.length; ) {
    const first = Math.max(start, 0);
    let cursor = start + WRAP_WIDTH - 1;
    while (cursor >= first && BASE64[data[cursor] as number] === 1) cursor--;
    if (cursor < first) {
      cursor = start + WRAP_WIDTH;
      while (cursor < data.length && BASE64[data[cursor] as number] === 1) cursor++;
      if (data[cursor] === LF || data[cursor] === CR)
        breaks.push([cursor, data[cursor] === CR && data[cursor + 1] === LF ? cursor + 2 : cursor + 1]);
    }
    start = cursor + 1;
  }
  return breaks;
}
