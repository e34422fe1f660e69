import { SLOT } from "./rewriter.js";

/** A word of a command: its source with values as `SLOT`, and the numbers of those that it holds directly. */
export interface Word {
  text: string;
  /** The number of the first value in `text`. */
  first: number;
  slots: number[];
  /** The `slots` that are unquoted, and so may become several words. */
  bare: number[];
  /** The slots inside command substitutions. */
  nested: number[];
}

/** What the lexer saw, for deciding where Bash would evaluate a value. */
export interface Observer {
  /** The value itself, if it is plain. */
  plain(slot: number): string | undefined;
  reference(slot: number): string;
  filled(text: string, first: number): string;
  /** For a variable's name or a range such as `{1..9}`, which Bash reads before it expands a reference. */
  word(slot: number): string;
  /** `inputs` are its here-strings. */
  command(words: Word[], inputs: Word[]): void;
  /** As in `${name:=value}`. */
  assignment(name: string, value: Word): void;
  /** The target of `>&`, which Bash expands twice. */
  duplication(target: Word): void;
  arithmetic(expression: Word): void;
  subscript(array: string, expression: Word): void;
}

export function emptyWord(first: number): Word {
  return { text: "", first, slots: [], bare: [], nested: [] };
}

const KEYWORD = /^(?:case|coproc|do|done|elif|else|esac|fi|for|function|if|in|select|then|time|until|while)$/;
const RUN_BEFORE = /(?<=((?:[\w./:@\0-]|\\\n){0,256}))/y;
const RUN_AFTER = /(?:[\w./:@\0-]|\\\n){0,256}/y;

/** An unquoted value's place in a source, and whether that is between `[[` and `]]`. */
interface Place {
  source: string;
  cursor: number;
  slot: number;
  inTest: boolean;
}

/** Whether a plain value, with the text that it touches, would be read as syntax. */
export function readsAsSyntax({ source, cursor, slot, inTest }: Place, observer: Observer): boolean {
  RUN_BEFORE.lastIndex = RUN_AFTER.lastIndex = cursor;
  const before = RUN_BEFORE.exec(source)?.[1] ?? "";
  const after = RUN_AFTER.exec(source)?.[0] ?? "";
  const text = observer.filled(before + after, slot + 1 - before.split(SLOT).length).replaceAll("\\\n", "");
  const inBraces = source[cursor - before.length - 1] === "{";
  const rest = source.slice(cursor + after.length);
  return (
    KEYWORD.test(text) ||
    (inTest && /^-\w\w?$/.test(text)) ||
    // A range, a file descriptor, the variable for one, and an array that is assigned to.
    (inBraces && text.includes("..")) ||
    (/^\d+$/.test(text) && /^[<>]/.test(rest)) ||
    (inBraces && /^(?:\}[<>]|\[)/.test(rest)) ||
    /^\[[^\n]*?\]\+?=/.test(rest)
  );
}

/** Whether a line of an unquoted here-document would end it. Inside `$(…)`, Bash also takes the end with its `)`. */
export function endsDocument(body: string, delimiter: string): boolean {
  const lines = body.replaceAll("\\\n", "").split("\n");
  return lines.some((line) => `${line.replace(/^\t+/, "")})`.startsWith(`${delimiter})`));
}
