import type { Diagnostic } from "../base/errors.js";
import { Limits } from "./limits.js";
import type { Rule } from "./rules.js";

/** Offsets into a file's text. */
export interface Span {
  start: number;
  end: number;
}

/** Receives problems. A problem without a span is about the whole file. */
export interface Reporter {
  error(span: Span | undefined, rule: Rule, message: string): void;
  warning(span: Span | undefined, rule: Rule, message: string): void;
}

const LONGEST_EXCERPT = 1000;

/** Collects one file's problems, each once, however many aliases or stages lead to it. */
export class Report implements Reporter {
  hasErrors = false;
  /** A rule whose errors count only as warnings. */
  tolerated: Rule | undefined;
  private readonly found: Diagnostic[] = [];
  private lineStarts: number[] | undefined;

  constructor(
    readonly path: string,
    readonly text: string,
    private readonly seen = new Set<string>(),
  ) {}

  /** Whether the report has reached its limit, so that callers can skip the search for suggestions. */
  get isFull(): boolean {
    return this.hasErrors && this.found.length > Limits.diagnostics;
  }

  /** Starts a report for a later phase, which leaves out the problems that this report already has. */
  next(): Report {
    return new Report(this.path, this.text, new Set(this.seen));
  }

  error(span: Span | undefined, rule: Rule, message: string): void {
    this.add(rule === this.tolerated ? "warning" : "error", span, rule, message);
  }

  warning(span: Span | undefined, rule: Rule, message: string): void {
    this.add("warning", span, rule, message);
  }

  note(span: Span | undefined, rule: Rule, message: string): void {
    this.add("note", span, rule, message);
  }

  /** The diagnostics in file order. */
  diagnostics(): Diagnostic[] {
    return this.found.toSorted((a, b) => (a.line ?? 0) - (b.line ?? 0) || (a.column ?? 0) - (b.column ?? 0));
  }

  lineOf(offset: number): number {
    this.lineStarts ??= [0, ...Array.from(this.text.matchAll(/\n/g), (match) => match.index + 1)];
    let [low, high] = [0, this.lineStarts.length];
    while (high - low > 1) {
      const middle = (low + high) >> 1;
      if ((this.lineStarts[middle] ?? 0) <= offset) low = middle;
      else high = middle;
    }
    return low + 1;
  }

  private add(severity: Diagnostic["severity"], span: Span | undefined, rule: Rule, message: string): void {
    const isFirstError = severity === "error" && !this.hasErrors;
    if (this.found.length > Limits.diagnostics && !isFirstError) return;
    const identity = `${span?.start} ${severity} ${message}`;
    if (this.seen.has(identity)) return;
    this.seen.add(identity);
    this.hasErrors ||= isFirstError;
    this.found.push({
      file: this.path,
      line: null,
      column: null,
      severity,
      rule,
      message,
      ...(span && this.place(span)),
    });
    if (this.found.length === Limits.diagnostics) {
      this.warning(undefined, "limit", `Only the first ${Limits.diagnostics} problems are listed.`);
    }
  }

  private place({ start, end }: Span): Pick<Diagnostic, "line" | "column" | "excerpt"> {
    const line = this.lineOf(start);
    const from = this.lineStarts?.[line - 1] ?? 0;
    const to = (this.lineStarts?.[line] ?? this.text.length + 1) - 1;
    const position = { line, column: start - from + 1 };
    if (to - from > LONGEST_EXCERPT) return position;
    return {
      ...position,
      excerpt: { text: this.text.slice(from, to), length: Math.max(1, Math.min(end, to) - start) },
    };
  }
}
