import type { Script } from "../../plan/value.js";
import { type BoundScript, Rewriter, SLOT, Slots } from "./rewriter.js";

// PowerShell takes typographic quotes as quotes.
const SINGLE = /['‘’‚‛]/y;
const DOUBLE = /["“”„]/y;
const VERBATIM_STRING = /['‘’‚‛](?:[^'‘’‚‛]|['‘’‚‛]{2})*['‘’‚‛]/y;
const VERBATIM_HERE_STRING = /@['‘’‚‛][ \t]*\r?\n.*?(?<=\n)['‘’‚‛]@/sy;
const BARE_WORD = /[^\s'‘’‚‛"“”„`$(){}[\];|&,<>=@]+/y;

/** Stops at the first error, of a cmdlet or (from PowerShell 7.4) of a program. */
const PROLOGUE = "$ErrorActionPreference = 'Stop'; $PSNativeCommandUseErrorActionPreference = $true; ";

/** Turns a script into PowerShell code that holds none of its values. */
export function bindPowerShell(script: Script): BoundScript {
  const slots = new Slots(script);
  return slots.bind(slots.values.length === 0 ? slots.source : new Lexer(slots).script());
}

/** The arguments that run a script file. It is dot-sourced, so that it may begin with `param` or `using`. */
export function powerShellArguments(file: string): string[] {
  const command = `${PROLOGUE}. '${file.replace(/['‘’‚‛]/g, "$&$&")}'; if ($LASTEXITCODE) { exit $LASTEXITCODE }`;
  return ["-NoLogo", "-NoProfile", "-NonInteractive", "-ExecutionPolicy", "Bypass", "-Command", command];
}

class Lexer extends Rewriter {
  private next = 0;

  constructor(private readonly slots: Slots) {
    super(slots.source);
  }

  script(): string {
    while (this.hasMore) this.code();
    return this.out.join("");
  }

  /** Reads code up to and including the closing `)`, if any. */
  private code(): void {
    for (let depth = 1; depth > 0 && this.hasMore; ) {
      if (this.comment() || this.verbatimString()) continue;
      if (this.take(/@["“”„][ \t]*\r?\n/y)) this.expandable(/(?<=\n)["“”„]@/y);
      else if (this.take(DOUBLE)) this.expandable(/["“”„](?!["“”„])/y);
      else if (this.take(/\(/y)) depth++;
      else if (this.take(/\)/y)) depth--;
      else if (this.match(/[$`](?=\0)/y) === "$") this.out.push("`$");
      else if (!this.bareWord()) this.take(/`.|\$\{[^}\0]*\}|\$[\w:]+|./sy);
    }
  }

  private comment(): boolean {
    const comment = this.match(/<#.*?(?:#>|$)|#[^\r\n]*/sy);
    if (comment === undefined) return false;
    this.next += comment.split(SLOT).length - 1;
    this.out.push(comment.replaceAll(SLOT, " "));
    return true;
  }

  /** Nothing expands in single quotes, so a string that holds a value is written again in double ones. */
  private verbatimString(): boolean {
    const isHere = this.sees("@");
    const written = this.match(isHere ? VERBATIM_HERE_STRING : VERBATIM_STRING);
    if (written === undefined) return this.take(SINGLE);
    if (!written.includes(SLOT)) this.out.push(written);
    else if (isHere) this.out.push(`@"${this.expanded(written.slice(2, -2))}"@`);
    else this.out.push(`"${this.expanded(written.slice(1, -1).replace(/['‘’‚‛](['‘’‚‛])/g, "$1"))}"`);
    return true;
  }

  private expandable(end: RegExp): void {
    while (this.hasMore && !this.take(end)) {
      if (this.looksAt(/[$`]\0/y)) this.out.push(`\`${this.match(/./y)}`);
      else if (this.match(/\0/y)) this.out.push(this.reference());
      else if (this.take(/\$\(/y)) this.code();
      else this.take(/`.|["“”„]{2}|./sy);
    }
  }

  private bareWord(): boolean {
    const continuesWord = /[^\s({[;|&,=>]/.test(this.source[this.cursor - 1] ?? " ");
    const word = this.match(BARE_WORD);
    if (word === undefined) return false;
    const value = this.slots.values[this.next] ?? "";
    if (!word.includes(SLOT)) this.out.push(word);
    // Write an integer directly: as a string, `+` would concatenate it and comparisons would be alphabetical.
    else if (/^[-+*/%.\d]*\0[-+*/%.\d]*$/.test(word) && /^-?(?:0|[1-9]\d{0,14})$/.test(value)) {
      this.next++;
      this.out.push(word.replace(SLOT, value));
    } else if (continuesWord || word === SLOT) this.out.push(word.replaceAll(SLOT, () => this.reference()));
    // Unquoted, the `.zip` after a reference would be read as a property.
    else this.out.push(word.replace(/(?:(?<=^-\w+:)|^(?!-\w+:)).*/s, (text) => `"${this.expanded(text)}"`));
    return true;
  }

  private expanded(text: string): string {
    return text.replace(/[`$"“”„]/g, "`$&").replaceAll(SLOT, () => this.reference());
  }

  private reference(): string {
    return `\${env:${this.slots.variable(this.next++)}}`;
  }
}
