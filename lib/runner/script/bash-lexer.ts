import { UserError } from "../../base/errors.js";
import { shellQuote } from "../../base/text.js";
import { emptyWord, endsDocument, type Observer, readsAsSyntax, type Word } from "./bash-words.js";
import { Rewriter, SLOT } from "./rewriter.js";

// Follows Bash's quoting far enough to write, in place of each value, the value itself or a reference that expands to it.
// Only a plain value ever enters the source, so a construct that is misread gives wrong text and adds no command.

interface HereDocument {
  delimiter: string;
  quoted: boolean;
  stripsTabs: boolean;
  /** The delimiter's place in the output. */
  piece: number;
}

interface State {
  next: number;
  depth: number;
  /** For each enclosing construct, the plain values that would end it. */
  unfit: RegExp[];
}

type Quoting = "bare" | "double" | "document";

const OPENING_WORDS = new Set(["!", "{", "if", "then", "elif", "else", "while", "until", "do", "time"]);
const RANGE = /\{[-\w\0]+(?:\.\.[-\w\0]+){1,2}\}/y;
const MAX_DEPTH = 200;

export function rewriteBash(source: string, observer: Observer): string {
  return new Lexer(source, observer, { next: 0, depth: 0, unfit: [] }).script();
}

class Lexer extends Rewriter {
  private documents: HereDocument[] = [];
  private inTest = false;

  constructor(
    source: string,
    private readonly observer: Observer,
    private readonly state: State,
  ) {
    super(source);
  }

  script(): string {
    while (this.hasMore) this.commands();
    return this.out.join("");
  }

  /** Reads commands up to and including the `)` that closes the list, if any. */
  private commands(): void {
    let words: Word[] = [];
    let inputs: Word[] = [];
    let cases = 0;
    let inPattern = false;
    const endCommand = (): void => {
      if (words.length > 0 && !inPattern) this.observer.command(words, inputs);
      words = [];
      inputs = [];
    };
    while (this.hasMore) {
      const inTest = words[0]?.text === "[[" && words.at(-1)?.text !== "]]";
      this.inTest = inTest;
      if (this.blank()) continue;
      if (this.take(/\n/y)) {
        if (!inTest && words[0]?.text !== "case") endCommand();
        this.documentBodies();
      } else if (inTest && this.take(/[()&|<>]/y)) {
      } else if (this.take(/;;&?|;&/y)) {
        endCommand();
        inPattern = cases > 0;
      } else if (this.redirection(inputs)) {
      } else if (this.take(/[;&|]/y)) endCommand();
      else if (this.take(/\)/y)) {
        endCommand();
        if (!inPattern) return;
        inPattern = false;
      } else if (inPattern && this.take(/\(/y)) {
      } else if (this.sees("(")) {
        endCommand();
        if (!this.doubleParentheses(2)) this.nest(() => this.take(/\(/y) && this.commands());
      } else {
        const word = this.trapAction(words) ?? this.word(words.at(-1)?.text === "=~");
        if (words.length === 0 && word.text === "esac" && cases > 0) {
          cases--;
          inPattern = false;
        } else if (/^(?:function|coproc)$/.test(words[0]?.text ?? "") && word.text === "{") words = [];
        else if (words.length > 0 || !OPENING_WORDS.has(word.text)) words.push(word);
        if (words[0]?.text === "case" && words.length === 3 && !inPattern) {
          words = [];
          cases++;
          inPattern = true;
        }
      }
    }
    endCommand();
  }

  /** A trap's action is read as a script when it fires, so its values are referred to from inside its quotes. */
  private trapAction(before: Word[]): Word | undefined {
    const isAction = before[0]?.text === "trap" && before.slice(1).every(({ text }) => text === "--");
    const text = isAction ? this.match(/'[^'\0]*\0[^']*'(?=[ \t])/y) : undefined;
    if (text === undefined) return undefined;
    const word = { ...emptyWord(this.state.next), text };
    this.out.push(shellQuote(this.nest(() => this.inner(text.slice(1, -1)).script())));
    return word;
  }

  /** Reads spaces, continued lines and comments. */
  private blank(): boolean {
    const comment = this.match(/#[^\n]*/y);
    if (comment === undefined) return this.take(/(?:[ \t]|\\\n)+/y);
    this.state.next += comment.split(SLOT).length - 1;
    this.out.push(comment.replaceAll(SLOT, ""));
    return true;
  }

  private redirection(inputs: Word[]): boolean {
    const operator = this.match(/\d*(?:<<<|<<-?|>>|[<>]&|>\||<>|[<>](?!\())[ \t]*|&>>?[ \t]*/y);
    if (operator === undefined) return false;
    this.out.push(operator);
    if (!/^\d*<<(?!<)/.test(operator)) {
      const target = this.looksAt(/[\n;&|()]|[<>](?!\()|$/y) ? undefined : this.word();
      if (target && operator.includes(">&")) this.observer.duplication(target);
      if (target && operator.includes("<<<")) inputs.push(target);
      return true;
    }
    const written = this.match(/(?:'[^']*'|"(?:\\.|[^"\\])*"|\\.|[^\s;&|()<>])*/sy) ?? "";
    if (written.includes(SLOT)) throw new UserError("An expression cannot be the delimiter of a here-document");
    this.documents.push({
      delimiter: written.replace(/\$?'([^']*)'|\$?"([^"]*)"|\\(.)/gs, "$1$2$3"),
      quoted: /['"\\]/.test(written),
      stripsTabs: operator.includes("-"),
      piece: this.out.push(written) - 1,
    });
    return true;
  }

  private documentBodies(): void {
    for (const { delimiter, quoted, stripsTabs, piece } of this.documents.splice(0)) {
      const lines = quoted ? /[^\n]*\n?/y : /(?:[^\n\\]|\\.?)*\n?/sy;
      let body = "";
      let last = "";
      while (this.hasMore && !last) {
        const line = this.match(lines) ?? "";
        if ((stripsTabs ? line.replace(/^\t+/, "") : line).replace(/\n$/, "") === delimiter) last = line;
        else body += line;
      }
      const filled = this.observer.filled(body, this.state.next);
      if (!body.includes(SLOT)) this.out.push(body, last);
      else if (!quoted) {
        const unfit = endsDocument(filled, delimiter) ? /./ : undefined;
        this.out.push(
          this.without(unfit, () => this.inner(body).documentText()),
          last,
        );
      } else {
        // Nothing expands in a quoted here-document, so rewrite it as an unquoted one with all other text escaped.
        let plain = "SLIPWAY_END";
        while (filled.includes(plain)) plain += "_";
        this.out[piece] = plain;
        this.out.push(this.inner(body.replace(/[\\$`]/g, "\\$&")).documentText(), last && `${plain}\n`);
      }
    }
  }

  private documentText(): string {
    const word = emptyWord(this.state.next);
    while (this.hasMore) this.piece(word, "document");
    return this.out.join("");
  }

  private word(isRegex = false): Word {
    return this.collect((word) => {
      const array = this.match(/[A-Za-z_]\w*(?=\[[^\n]*?\]\+?=)/y);
      if (array !== undefined) {
        this.out.push(array);
        this.subscript(array);
      }
      const start = this.cursor;
      let depth = 0;
      while (this.hasMore) {
        const before = this.cursor > start ? (this.source[this.cursor - 1] ?? "") : "";
        if (this.take(/[<>]\(/y)) this.substitution(word);
        else if (before === "=" && !isRegex && this.sees("("))
          this.arrayItems(word, this.source.slice(start, this.cursor));
        else if ((depth > 0 || isRegex || /[?*+@!]/.test(before)) && this.take(/\(/y)) depth++;
        else if (depth > 0 && this.take(/\)/y)) depth--;
        else if (depth === 0 && this.looksAt(isRegex ? /[ \t\n;&)<>]/y : /[ \t\n;&|()<>]/y) && this.cursor > start)
          return;
        else this.piece(word, "bare");
      }
    });
  }

  private arrayItems(assignment: Word, target: string): void {
    this.take(/\(/y);
    while (this.hasMore && !this.take(/\)/y)) {
      if (this.blank() || this.take(/\n/y)) continue;
      if (this.looksAt(/\[[^\n]*?\]\+?=/y)) this.subscript(target.replace(/\+?=$/, ""));
      const { slots, nested } = this.nest(() => this.word());
      assignment.nested.push(...slots, ...nested);
    }
  }

  /** Reads one character, value, quotation or expansion. */
  private piece(word: Word, quoting: Quoting): void {
    if (this.take(/[\w./:,=-]+/y)) return;
    if (quoting === "bare" && this.looksAt(RANGE)) {
      this.spell(RANGE);
      return;
    }
    // A variable, a `$` or a backslash just before a value must not act on it.
    const variable = this.match(/\$(?:[A-Za-z_]\w*)?(?=(?:\\\n)*\0)/y);
    if (variable) this.out.push(variable === "$" ? "\\$" : `\${${variable.slice(1)}}`);
    else if (this.match(/\\(?=\0)/y)) this.out.push(quoting === "bare" ? "" : "\\\\");
    else if (this.sees(SLOT)) {
      if (quoting === "bare") word.bare.push(this.state.next);
      const place = { source: this.source, cursor: this.cursor, slot: this.state.next, inTest: this.inTest };
      const fits = quoting !== "bare" || !readsAsSyntax(place, this.observer);
      this.out.push(this.slot(word, fits));
    } else if (this.sees("`")) this.backticks(word, quoting);
    else if (this.sees("$((") && this.doubleParentheses(3)) return;
    else if (this.take(/\$\(/y)) this.substitution(word);
    else if (this.take(/\$\[/y)) this.observer.arithmetic(this.expression("[", "]"));
    else if (this.take(/\$\{/y)) this.nest(() => this.parameter(word, quoting));
    else if (quoting === "bare" && this.take(/\$'/y)) this.singleQuotes(word, true);
    else if (quoting === "bare" && this.take(/'/y)) this.singleQuotes(word, false);
    else if (quoting !== "document" && this.take(/"/y)) this.doubleQuotes(word);
    else this.take(/\\.|\$\$(?!\0)|./sy);
  }

  /** Copies the match with its values written out. */
  private spell(pattern: RegExp): string {
    const text = this.match(pattern) ?? "";
    this.out.push(text.replaceAll(SLOT, () => this.observer.word(this.state.next++)));
    return text;
  }

  /** Gives the value if it is plain and fits here, or else a reference to it between `open` and `close`. */
  private slot(word: Word, fits: boolean, open = "", close = ""): string {
    const slot = this.state.next++;
    this.cursor++;
    word.slots.push(slot);
    const plain = fits ? this.observer.plain(slot) : undefined;
    if (plain !== undefined && !this.state.unfit.some((pattern) => pattern.test(plain))) return plain;
    return `${open}${this.observer.reference(slot)}${close}`;
  }

  /** Reads a construct in which the values that match cannot be written in place. */
  private without<T>(unfit: RegExp | undefined, read: () => T): T {
    if (unfit) this.state.unfit.push(unfit);
    const result = read();
    if (unfit) this.state.unfit.pop();
    return result;
  }

  private singleQuotes(word: Word, hasEscapes: boolean): void {
    while (this.hasMore && !this.take(/'/y)) {
      // The quotation starts again, so that a value does not continue an escape such as `\x4`.
      if (this.sees(SLOT) && hasEscapes) this.out.push("'$'", this.slot(word, true, `'"`, `"$'`));
      else if (this.sees(SLOT)) this.out.push(this.slot(word, true, `'"`, `"'`));
      else if (hasEscapes && this.match(/\\(?=\0)/y)) this.out.push("\\\\");
      else this.take(hasEscapes ? /\\.|./sy : /[^'\0]+/y);
    }
  }

  private doubleQuotes(word: Word): void {
    while (this.hasMore && !this.take(/"/y)) this.piece(word, "double");
  }

  private substitution(word: Word): void {
    const first = this.state.next;
    const outer = this.documents;
    this.documents = [];
    const { inTest } = this;
    this.nest(() => this.commands());
    this.inTest = inTest;
    this.documents = [...outer, ...this.documents];
    this.noteNested(word, first);
  }

  /** Bash takes one level of backslashes off what is between backticks before it reads it. */
  private backticks(word: Word, quoting: Quoting): void {
    const written = this.match(/`(?:[^`\\]|\\.)*`/sy);
    if (!written?.includes(SLOT)) {
      this.out.push(written ?? this.match(/`/y) ?? "");
      return;
    }
    const first = this.state.next;
    const body = written.slice(1, -1).replace(quoting === "double" ? /\\([\\$`"])/g : /\\([\\$`])/g, "$1");
    const rewritten = this.nest(() => this.inner(body).script());
    this.out.push(`\`${rewritten.replace(quoting === "double" ? /[\\`"]/g : /[\\`]/g, "\\$&")}\``);
    this.noteNested(word, first);
  }

  /** Reads a parameter expansion, after its `${`. */
  private parameter(word: Word, quoting: Quoting): void {
    const name = this.spell(/[#!]?(?:[\w\0]+|[@*#?$!-])?/y);
    if (this.sees("[")) this.subscript(name.replace(/^[#!]/, ""));
    if (this.looksAt(/:[^-=?+]/y)) {
      // Without the space, a negative offset would read as `:-`.
      if (this.take(/:(?=\0)/y)) this.out.push(" ");
      this.observer.arithmetic(this.expression("{", "}"));
      return;
    }
    // Quotes work in a pattern wherever it stands; in a default they follow the quoting outside.
    const inside = quoting === "bare" || this.looksAt(/[#%/^,]/y) ? "bare" : "double";
    const [assigns, value] = [this.looksAt(/:?=/y), emptyWord(this.state.next)];
    this.without(this.sees("/") ? /\// : undefined, () => {
      while (this.hasMore && !this.take(/\}/y)) this.piece(word, inside);
    });
    this.noteNested(value, value.first);
    if (assigns) this.observer.assignment(name, value);
  }

  private subscript(array: string): void {
    this.take(/\[/y);
    this.observer.subscript(array, this.expression("[", "]"));
  }

  /** `((` opens arithmetic only if it is closed by `))`; otherwise it is a subshell inside another. */
  private doubleParentheses(length: number): boolean {
    if (!this.source.startsWith("((", this.cursor + length - 2)) return false;
    const tokens = /\\.|'[^']*'|"(?:\\.|[^"\\])*"|[()]/gs;
    tokens.lastIndex = this.cursor + length;
    for (let depth = 1; depth > 0; ) {
      const token = tokens.exec(this.source)?.[0];
      if (token === undefined) return false;
      if (token === "(" || token === ")") depth += token === "(" ? 1 : -1;
    }
    if (this.source[tokens.lastIndex] !== ")") return false;
    this.take(/\$?\(\(/y);
    this.observer.arithmetic(this.expression("(", ")"));
    this.take(/\)/y);
    return true;
  }

  /** Reads an expression up to and including its closing bracket. */
  private expression(open: string, close: string): Word {
    return this.collect((word) => {
      for (let depth = 1; depth > 0 && this.hasMore; ) {
        if (this.sees(open) || this.sees(close)) depth += this.sees(open) ? 1 : -1;
        this.nest(() => this.piece(word, "bare"));
      }
    });
  }

  private collect(read: (word: Word) => void): Word {
    const start = this.cursor;
    const word = emptyWord(this.state.next);
    read(word);
    word.text = this.source.slice(start, this.cursor);
    return word;
  }

  private noteNested(word: Word, first: number): void {
    for (let slot = first; slot < this.state.next; slot++) word.nested.push(slot);
  }

  private nest<T>(read: () => T): T {
    if (++this.state.depth > MAX_DEPTH) throw new UserError(`The script nests more than ${MAX_DEPTH} levels deep`);
    const result = read();
    this.state.depth--;
    return result;
  }

  private inner(source: string): Lexer {
    return new Lexer(source, this.observer, this.state);
  }
}
