/** From `start` up to, and not including, `end`. */
export type Range = [start: number, end: number];

const PREFIX = 4;
const FILTER_BITS = 16;

function slotOf(prefix: number): number {
  return Math.imul(prefix, 0x9e3779b1) >>> (32 - FILTER_BITS);
}

/** Where the next four bytes pass the filter, or fewer are left. Every byte of a log goes through this loop. */
function nextCandidate(view: DataView, from: number, to: number, filter: Uint8Array): number {
  let cursor = from;
  while (cursor <= to - PREFIX && filter[slotOf(view.getInt32(cursor, true))] === 0) cursor++;
  return cursor;
}

/**
 * A state of an Aho-Corasick automaton: the start of one or more patterns. States are made when a text first reaches
 * them. The forms of a large secret would take millions, and a log holds few of those forms, if any.
 */
class State {
  /** The length of the longest pattern that ends here. */
  readonly matched: number;
  /** How many of the last bytes may still become a match. */
  readonly undecided: number;
  /** The next byte, where all the patterns agree on it. */
  private readonly onlyByte: number | undefined;
  private onlyChild: State | undefined;
  private readonly branches: Map<number, State | Buffer[]> | undefined;

  constructor(
    private readonly patterns: Buffer[],
    private readonly depth = 0,
    /** The state of the longest suffix that also starts a pattern. */
    private readonly fallback?: State,
  ) {
    const ends = patterns.some(({ length }) => length === depth);
    if (ends) this.patterns = patterns.filter(({ length }) => length > depth);
    this.matched = ends ? depth : (fallback?.matched ?? 0);
    this.undecided = this.patterns.length > 0 ? depth : (fallback?.undecided ?? 0);
    const first = this.patterns[0]?.[depth];
    const agree = this.patterns.every((pattern) => pattern[depth] === first);
    this.onlyByte = agree ? first : undefined;
    this.branches = agree ? undefined : groupByByte(this.patterns, depth);
  }

  after(byte: number): State {
    for (let state: State = this; ; state = state.fallback) {
      const child = state.child(byte);
      if (child || !state.fallback) return child ?? state;
    }
  }

  private child(byte: number): State | undefined {
    if (byte === this.onlyByte) {
      this.onlyChild ??= this.grow(this.patterns, byte);
      return this.onlyChild;
    }
    const branch = this.branches?.get(byte);
    if (!Array.isArray(branch)) return branch;
    const child = this.grow(branch, byte);
    this.branches?.set(byte, child);
    return child;
  }

  private grow(patterns: Buffer[], byte: number): State {
    return new State(patterns, this.depth + 1, this.fallback?.after(byte) ?? this);
  }
}

function groupByByte(patterns: Buffer[], index: number): Map<number, Buffer[]> {
  const groups = new Map<number, Buffer[]>();
  for (const pattern of patterns) {
    const group = groups.get(pattern.readUInt8(index)) ?? [];
    groups.set(pattern.readUInt8(index), group);
    group.push(pattern);
  }
  return groups;
}

/** Byte strings to find in one pass, in a time that is linear in the text whatever they are. */
export class PatternSet {
  /** Whether any pattern holds a line break. */
  readonly hasLines: boolean;
  readonly start: State;
  /** The patterns' hashed first bytes, which rule out nearly every position without the automaton. */
  readonly filter = new Uint8Array(1 << FILTER_BITS);

  constructor(patterns: Buffer[]) {
    this.hasLines = patterns.some((pattern) => pattern.includes("\n") || pattern.includes("\r"));
    this.start = new State(patterns);
    if (patterns.some(({ length }) => length < PREFIX)) this.filter.fill(1);
    else for (const pattern of patterns) this.filter[slotOf(pattern.readInt32LE(0))] = 1;
  }
}

/** One pass over a text that comes in pieces. Positions count from the text's start. */
export class Search {
  length = 0;
  private state: State;

  constructor(private readonly patterns: PatternSet) {
    this.state = patterns.start;
  }

  /** Where the first incomplete match starts, or the length if there is none. */
  get undecidedFrom(): number {
    return this.length - this.state.undecided;
  }

  /** Returns the matches that end in this piece, with those that overlap as one. */
  read(piece: Buffer): Range[] {
    const { start, filter } = this.patterns;
    const view = new DataView(piece.buffer, piece.byteOffset, piece.length);
    const matches: Range[] = [];
    let { state } = this;
    for (let cursor = 0; cursor < piece.length; ) {
      if (state === start) cursor = nextCandidate(view, cursor, piece.length, filter);
      state = state.after(view.getUint8(cursor++));
      if (state.matched > 0) addMatch(matches, this.length + cursor - state.matched, this.length + cursor);
    }
    this.state = state;
    this.length += piece.length;
    return matches;
  }
}

function addMatch(matches: Range[], start: number, end: number): void {
  let from = start;
  for (let last = matches.at(-1); last && last[1] > from; last = matches.at(-1)) {
    from = Math.min(from, last[0]);
    matches.pop();
  }
  matches.push([from, end]);
}
