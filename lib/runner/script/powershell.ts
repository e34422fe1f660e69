import type { Script } from "../../plan/value.js";
import { type BoundScript, type IsSecret, Rewriter, SLOT, Slots } from "./rewriter.js";

// PowerShell takes typographic quotes as quotes.
const SINGLE = /['‘’‚‛]/y;
const DOUBLE = /["“”„]/y;
const VERBATIM_STRING = /['‘’‚‛](?:[^'‘’‚‛]|['‘’‚‛]{2})*['‘’‚‛]/y;
const VERBATIM_HERE_STRING = /@['‘’‚‛][ \t]*\r?\n.*?(?<=\n)['‘’‚‛]@/sy;
const BARE_WORD = /[^\s'‘’‚‛"“”„`$(){}[\];|&,<>=@]+/y;
/** A value that is all of a condition, or an operand of a logical operator. */
const CONDITION =
  /(?<=(?:\b(?:if|elseif|while|until)\s*\(|\s-(?:and|x?or)\b|[\s(]-not\b)[\s(!]*)!?\0(?=\s*(?:\)|-(?:and|x?or)\b))/iy;
const KEYWORD =
  /^(?:begin|break|catch|class|clean|configuration|continue|data|define|do|dynamicparam|else|elseif|end|enum|exit|filter|finally|for|foreach|from|function|if|in|param|process|return|switch|throw|trap|try|until|using|var|while|workflow)$/i;

/** Stops at the first error, of a cmdlet or (from PowerShell 7.4) of a program. */
const PROLOGUE = "$ErrorActionPreference = 'Stop'; $PSNativeCommandUseErrorActionPreference = $true; ";

/** Turns a script into PowerShell code that holds none of its values but plain ones. */
export function bindPowerShell(script: Script, isSecret?: IsSecret): BoundScript {
  const slots = new Slots(script, isSecret);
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
      else if (this.variable() || this.condition()) continue;
      else if (this.match(/[$`](?=\0)/y) === "$") this.out.push("`$");
      else if (!this.bareWord()) this.take(/`.|\$\{[^}\0]*\}|\$[\w:]+|./sy);
    }
  }

  /** `$true` or `$false` from a boolean, and an environment variable by its name. */
  private variable(): boolean {
    if (!this.looksAt(/\$(?:env:)?\0/iy)) return false;
    const value = this.slots.plain(this.next) ?? "";
    if (!(this.sees(`$${SLOT}`) ? /^(?:true|false)$/i : /^\w+$/).test(value)) return false;
    this.out.push(this.slots.filled(this.match(/[^\0]+\0/y) ?? "", this.next++));
    return true;
  }

  /** As a string, a `false` that stands for a whole condition would hold. */
  private condition(): boolean {
    if (!this.sees(SLOT) && !this.sees(`!${SLOT}`)) return false;
    const value = this.slots.plain(this.next) ?? "";
    const written = /^(?:true|false)$/i.test(value) ? this.match(CONDITION) : undefined;
    if (written === undefined) return false;
    this.next++;
    this.out.push(written.replace(SLOT, () => `$${value}`));
    return true;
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
      else if (this.variable()) continue;
      // A variable's name must not run on into the value.
      else if (this.looksAt(/\$[\w:?]+\0/y)) this.out.push(`\${${this.match(/[^\0]+/y)?.slice(1)}}`);
      else if (this.match(/\0/y)) this.out.push(this.inString());
      else if (this.take(/\$\(/y)) this.code();
      else this.take(/`.|["“”„]{2}|./sy);
    }
  }

  private bareWord(): boolean {
    const continuesWord = /[^\s({[;|&,=>]/.test(this.source[this.cursor - 1] ?? " ");
    const startsCommand = this.looksAt(/(?<=(?:^|[\n;{|])[ \t]*)/y);
    const word = this.match(BARE_WORD);
    if (word === undefined) return false;
    const count = word.split(SLOT).length - 1;
    const isPlain = Array.from({ length: count }, (_, index) => this.slots.plain(this.next + index)).every(Boolean);
    const filled = this.slots.filled(word, this.next);
    if (count === 0) this.out.push(word);
    else if (isPlain && this.readsAsMeant(word, filled, startsCommand)) {
      this.next += count;
      this.out.push(filled);
    } else if (continuesWord) this.out.push(word.replaceAll(SLOT, () => this.expression()));
    // Unquoted, `$x = name` would run a command, and the `.zip` after a reference would be read as a property.
    else this.out.push(word.replace(/(?:(?<=^-\w+:)|^(?!-\w+:)).*/s, (text) => `"${this.expanded(text)}"`));
    return true;
  }

  /** Whether the word is meant as a number, a parameter's name or a command, none of which a string can be. */
  private readsAsMeant(word: string, filled: string, startsCommand: boolean): boolean {
    const value = this.slots.values[this.next] ?? "";
    // `007` and `1.10` stay text, since as numbers they would change.
    const isNumber = /^-?[\d.]{1,15}$/.test(value) && String(Number(value)) === value;
    if (isNumber && /^[-+*/%.\d]*\0[-+*/%.\d]*$/.test(word)) return true;
    if (/^-\0:?$/.test(word)) return /^[a-z]\w*$/i.test(value);
    const hasArguments = this.looksAt(/[ \t]+(?:[\w./\0"'$]|--)/y);
    const isCommand = startsCommand && (hasArguments || /^\.{1,2}[/\\]/.test(word));
    return isCommand && /^(?:[a-z/]|\.{1,2}[/\\])/i.test(filled) && !KEYWORD.test(filled);
  }

  private expanded(text: string): string {
    return text.replace(/[`$"“”„]/g, "`$&").replaceAll(SLOT, () => this.inString());
  }

  /** The value for the inside of double quotes, where `"@` could end a here-string. */
  private inString(): string {
    const value = this.slots.plain(this.next);
    if (value === undefined) return this.expression();
    this.next++;
    return value.replace(/^@/, "`@");
  }

  /** A session that has the code and lacks the variable, as a remote one does, stops. */
  private expression(): string {
    const slot = this.next++;
    // Windows cannot tell an empty variable from a missing one.
    const value = this.slots.values[slot] === "" ? "" : this.slots.plain(slot);
    if (value !== undefined) return `$('${value}')`;
    const name = this.slots.variable(slot);
    return `$(if (\${env:${name}}) { \${env:${name}} } else { throw '${name} is not set in this session' })`;
  }
}
