import { UserError } from "../../base/errors.js";
import { type Script, textOf } from "../../plan/value.js";

/** The placeholder for a value in a script's source. No script can contain this character. */
export const SLOT = "\0";
export const VALUE_PREFIX = "SLIPWAY_VALUE_";

/** Characters that mean nothing to a shell in most places. */
const PLAIN = /^[A-Za-z0-9_./:@-]+$/;

export type IsSecret = (value: string) => boolean;

/** Code that refers to its values, and the variables that hold them. */
export interface BoundScript {
  code: string;
  env: Record<string, string>;
}

/** A script taken apart into its author's source, with a `SLOT` for each value, and those values. */
export class Slots {
  readonly source: string;
  readonly values: string[];
  private readonly variables = new Map<string, string>();

  constructor(
    script: Script,
    private readonly isSecret: IsSecret = () => false,
  ) {
    this.values = script.flatMap((part) => (part.kind === "data" ? [textOf(part.value)] : []));
    const texts = script.flatMap((part) => (part.kind === "text" ? [part.text] : []));
    if ([...texts, ...this.values].some((text) => text.includes(SLOT))) {
      throw new UserError("Neither a script nor a value in it can hold a NUL character");
    }
    this.source = script.map((part) => (part.kind === "text" ? part.text : SLOT)).join("");
  }

  /** The value, if it may be written into the source wherever that leaves the parsing as it is. */
  plain(slot: number): string | undefined {
    const value = this.values[slot] ?? "";
    return PLAIN.test(value) && !value.includes(VALUE_PREFIX) && !this.isSecret(value) ? value : undefined;
  }

  /** How a piece of the source would read with its values, of which `first` is the first. */
  filled(text: string, first: number): string {
    let slot = first;
    return text.replaceAll(SLOT, () => this.values[slot++] ?? "");
  }

  /** The name of the variable that will hold this value. */
  variable(slot: number): string {
    const value = this.values[slot] ?? "";
    const name = this.variables.get(value) ?? `${VALUE_PREFIX}${this.variables.size + 1}`;
    this.variables.set(value, name);
    return name;
  }

  lineOf(slot: number): number {
    return this.source
      .split(SLOT, slot + 1)
      .join("")
      .split("\n").length;
  }

  bind(code: string): BoundScript {
    return { code, env: Object.fromEntries([...this.variables].map(([value, name]) => [name, value])) };
  }
}

/** Walks a source from left to right and builds its replacement. Patterns are sticky. */
export class Rewriter {
  protected cursor = 0;
  protected readonly out: string[] = [];

  constructor(protected readonly source: string) {}

  protected get hasMore(): boolean {
    return this.cursor < this.source.length;
  }

  protected sees(text: string): boolean {
    return this.source.startsWith(text, this.cursor);
  }

  protected looksAt(pattern: RegExp): boolean {
    pattern.lastIndex = this.cursor;
    return pattern.test(this.source);
  }

  /** Consumes the match. */
  protected match(pattern: RegExp): string | undefined {
    if (!this.looksAt(pattern)) return undefined;
    const text = this.source.slice(this.cursor, pattern.lastIndex);
    this.cursor = pattern.lastIndex;
    return text;
  }

  /** Consumes the match and copies it to the output. */
  protected take(pattern: RegExp): boolean {
    const text = this.match(pattern);
    if (text !== undefined) this.out.push(text);
    return text !== undefined;
  }
}
