import { Limits } from "./limits.js";
import type { Report, Reporter, Span } from "./report.js";
import { count, quote } from "./wording.js";
import type { Scalar } from "./yaml/tree.js";

// What the two formats' expressions share: finding `${{ }}` in a text, and reading strings and property paths.

export type Path = (string | number)[];

/** One `${{ }}`. `source` includes the braces, and the span is its place in the file. */
export interface Embedded extends Span {
  source: string;
  body: string;
}

export class ExpressionError extends Error {}

const OPEN = "${{";
const NEAR_EXPRESSION = /(?:\$ ?\{ ?(?!\{)|\$ \{\{ ?|\$\{ \{ ?|(?<!\$)\{\{ ?)(([a-z]+)\.[\w.-]{1,200}) ?\}(?: ?\})?/g;
const STRING = /"(?:[^"\\]|\\.)*"|'(?:[^']|'')*'/sy;
const NAME = /[\p{L}_][\p{L}\p{M}\p{N}_-]*/uy;
const PROPERTY = /[\p{L}\p{N}_][\p{L}\p{M}\p{N}_-]*/uy;

/** The offset after the `}}` that closes the expression at `open`. A `}}` inside a string does not count. */
export function endOfExpression(text: string, open: number): number {
  const last = Math.min(text.length, open + Limits.expressionLength);
  let inside: string | undefined;
  for (let offset = open + OPEN.length; offset < last; offset++) {
    const character = text[offset];
    if (inside) {
      if (character === inside) inside = undefined;
      else if (character === "\\" && inside === '"') offset++;
    } else if (character === '"' || character === "'") inside = character;
    else if (character === "}" && text[offset + 1] === "}") return offset + 2;
    else if (character === "$" && text.startsWith(OPEN, offset)) break;
  }
  if (last < text.length && text.includes("}}", last) && !text.slice(open, last).includes("\n")) {
    throw new ExpressionError(
      `This expression is unclosed, or longer than the limit of ${count(Limits.expressionLength)} characters.`,
    );
  }
  throw new ExpressionError(
    /^[^}\n]*["'][^"'}\n]*\}\}/.test(text.slice(open, last)) && inside
      ? "A string in this expression is unclosed."
      : `This "\${{" is unclosed: end the expression with "}}". For the characters themselves, write \${{ "\${{" }}.`,
  );
}

/** Maps offsets in a scalar's value to spans in the file, which differ by indentation, folding and escapes. */
export function locator(node: Scalar, file: string): (offset: number, length: number) => Span {
  const written = file.slice(node.start, node.end);
  let inFile = node.style === "block" ? written.indexOf("\n") : -1;
  let inValue = -1;
  let lost = false;
  return (offset, length) => {
    while (inValue < offset && !lost) {
      inValue = node.text.indexOf(OPEN, inValue + 1);
      inFile = written.indexOf(OPEN, inFile + 1);
      lost = inValue < 0 || inFile < 0;
    }
    return lost ? node : { start: node.start + inFile, end: Math.min(node.start + inFile + length, node.end) };
  };
}

/** Splits a scalar into the author's text and its expressions. Gives undefined if one is unclosed. */
export function splitText(node: Scalar, file: string, report: Reporter): (string | Embedded)[] | undefined {
  const { text } = node;
  let open = text.indexOf(OPEN);
  if (open < 0) return [text];
  const locate = locator(node, file);
  const pieces: (string | Embedded)[] = [];
  let done = 0;
  for (; open >= 0; open = text.indexOf(OPEN, done)) {
    if (open > done) pieces.push(text.slice(done, open));
    const end = attempt(() => endOfExpression(text, open), locate(open, OPEN.length), report);
    if (end === undefined) return undefined;
    const source = text.slice(open, end);
    const span = locate(open, source.length);
    pieces.push({ source, body: source.slice(OPEN.length, -2), start: span.start, end: span.end });
    done = end;
  }
  if (done < text.length) pieces.push(text.slice(done));
  return pieces;
}

/** Warns of `{{ vars.X }}`, `${vars.X}` and `$ {{ vars.X }}`, which would be deployed as literal text. */
export function warnOfNearExpressions(node: Scalar, roots: readonly string[], report: Report): void {
  if (!node.text.includes("{")) return;
  const written = report.text.slice(node.start, node.end);
  for (const { 0: found, 1: reference = "", 2: root = "", index } of written.matchAll(NEAR_EXPRESSION)) {
    if (!roots.includes(root)) continue;
    const start = node.start + index;
    const message = `${found} is not an expression, and stays as written. For its value, write \${{ ${reference} }}.`;
    report.warning({ start, end: start + found.length }, "expression-syntax", message);
  }
}

/** Reports a syntax error that `parse` throws. */
export function attempt<T>(parse: () => T, span: Span, report: Reporter): T | undefined {
  try {
    return parse();
  } catch (error) {
    if (!(error instanceof ExpressionError)) throw error;
    report.error(span, "expression-syntax", error.message);
    return undefined;
  }
}

export class Cursor {
  offset = 0;

  constructor(readonly text: string) {}

  /** What is left, after any whitespace. */
  rest(): string {
    this.skipSpace();
    return this.text.slice(this.offset);
  }

  skipSpace(): void {
    while (this.offset < this.text.length && this.text.charAt(this.offset).trim() === "") this.offset++;
  }

  take(token: string): boolean {
    this.skipSpace();
    const found = this.text.startsWith(token, this.offset);
    if (found) this.offset += token.length;
    return found;
  }

  /** Consumes a match of `pattern`, which must be sticky. */
  match(pattern: RegExp): string | undefined {
    this.skipSpace();
    pattern.lastIndex = this.offset;
    const found = pattern.exec(this.text)?.[0];
    this.offset += found?.length ?? 0;
    return found;
  }

  name(): string | undefined {
    return this.match(NAME);
  }

  string(): string | undefined {
    const found = this.match(STRING);
    const content = found?.slice(1, -1);
    return found?.startsWith('"') ? content?.replace(/\\(["\\])/g, "$1") : content?.replaceAll("''", "'");
  }

  /** Any number of `.name`, `["name"]` and `[0]`. */
  accessors(): Path {
    const path: Path = [];
    for (;;) {
      if (this.take(".")) {
        path.push(this.match(PROPERTY) ?? this.fail('a name after "."'));
      } else if (this.take("[")) {
        path.push(this.string() ?? Number(this.match(/\d{1,9}/y) ?? this.fail('a quoted name or a number after "["')));
        if (!this.take("]")) this.fail('"]"');
      } else return path;
    }
  }

  /** An expression that starts with a dot is probably a Go template, as in `docker inspect -f '${{.Id}}'`. */
  failAtStart(): never {
    if (!this.rest().startsWith(".")) this.fail("a reference such as vars.NAME");
    throw new ExpressionError(
      'An expression cannot start with ".". To pass it on as text, write its "${{" as ${{ "${{" }}.',
    );
  }

  fail(wanted: string): never {
    const rest = this.rest().trimEnd();
    throw new ExpressionError(`Expected ${wanted}, ${rest ? `and found ${quote(rest)}` : "but the expression ends"}.`);
  }
}

export function pathText(path: Path): string {
  return path
    .map((key, index) =>
      typeof key === "string" && /^[\w-]{1,80}$/.test(key)
        ? `${index ? "." : ""}${key}`
        : `[${typeof key === "string" ? quote(key) : key}]`,
    )
    .join("");
}
