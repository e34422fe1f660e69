// biome-ignore-all lint/suspicious/noControlCharactersInRegex: a terminal's codes are control characters
const COLOUR = /\x1b\[[\d;:]*m/g;
const RESET = /^\x1b\[0*(m|;)/;
/** Window titles, links, cursor movements and stray control characters. */
const OTHER_CODES =
  /\x1b\][^\x07\x1b]*(\x07|\x1b\\)?|\x1b\[[0-?]*[ -/]*[@-ln-~]|\x1b[^[]|[\x00-\x08\x0b\x0c\x0e-\x1a]/g;
const CONTROL = /[\x00-\x08\x0b-\x1f]/;
const CARRIED_COLOURS = 8;

/** Browsers cannot scroll much further than this, and a phone runs out of memory sooner. */
const LIMITS = { lines: 750_000, characters: 64_000_000 };

export const STEP_HEADING = "==> ";
export const ERROR = "Error: ";

export function withoutColours(line: string): string {
  return line.includes("\x1b") ? line.replace(COLOUR, "") : line;
}

/** A log as a terminal would leave it, in lines that can each be drawn alone. Lines count from 1. */
export class LogLines {
  /** How many of the first lines were dropped to stay within the limits. */
  dropped = 0;
  private lines: string[] = [];
  private characters = 0;
  private unfinished = "";
  /** The codes in force at the start of the next line. */
  private colours: string[] = [];
  private search = { text: "", upTo: 0, found: [] as number[] };

  constructor(private readonly limits = LIMITS) {}

  /** The number of the last line. */
  get length(): number {
    return this.dropped + this.lines.length + (this.unfinished === "" ? 0 : 1);
  }

  at(number: number): string {
    if (number <= this.dropped || number > this.length) return "";
    return this.lines[number - this.dropped - 1] ?? this.drawn(this.unfinished);
  }

  append(text: string): void {
    const pieces = (this.unfinished + text).split("\n");
    this.unfinished = (pieces.pop() ?? "").slice(-this.limits.characters);
    for (const piece of pieces) {
      const line = this.drawn(piece);
      this.lines.push(line);
      this.characters += line.length;
      for (const code of piece.includes("\x1b") ? (piece.match(COLOUR) ?? []) : []) {
        if (RESET.test(code)) this.colours = code.includes(";") ? [code] : [];
        else this.colours = [...this.colours.filter((other) => other !== code), code].slice(-CARRIED_COLOURS);
      }
    }
    let excess = 0;
    while (this.lines.length - excess > this.limits.lines || this.characters > this.limits.characters) {
      this.characters -= this.lines[excess++]?.length ?? 0;
    }
    this.lines.splice(0, excess);
    this.dropped += excess;
  }

  /** The lines that contain `query`, ignoring case. A repeated query searches only the new lines. */
  find(query: string): number[] {
    const text = query.toLowerCase();
    if (text === "") return [];
    if (text !== this.search.text) this.search = { text, upTo: 0, found: [] };
    const { upTo } = this.search;
    const found = this.search.found.filter((number) => number > this.dropped && number <= upTo);
    for (let number = Math.max(upTo, this.dropped) + 1; number <= this.length; number++) {
      if (withoutColours(this.at(number)).toLowerCase().includes(text)) found.push(number);
    }
    this.search = { text, upTo: this.dropped + this.lines.length, found };
    return found;
  }

  /** The first line of each step that ran. Steps are matched in order, because names may repeat. */
  headings(steps: { name: string; attempts: number }[]): (number | undefined)[] {
    let from = 0;
    return steps.map(({ name, attempts }) => {
      const index = attempts === 0 ? -1 : this.lines.indexOf(STEP_HEADING + name, from);
      if (index < 0) return undefined;
      from = index + 1;
      return this.dropped + from;
    });
  }

  /** Finds the runner's last error line before `end`, or else the line just before `end`. */
  errorBefore(end = this.length + 1): number {
    for (let number = end - 1; number > Math.max(this.dropped, end - 50); number--) {
      if (withoutColours(this.at(number)).startsWith(ERROR)) return number;
    }
    return end - 1;
  }

  /** A carriage return starts the line again, as progress bars expect. */
  private drawn(piece: string): string {
    const visible = CONTROL.test(piece) ? (piece.split("\r").findLast(Boolean) ?? "").replace(OTHER_CODES, "") : piece;
    return this.colours.length === 0 || visible.startsWith(STEP_HEADING) ? visible : this.colours.join("") + visible;
  }
}
