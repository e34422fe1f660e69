import { UserError } from "../../base/errors.js";
import type { Script } from "../../plan/value.js";
import { rewriteBash } from "./bash-lexer.js";
import type { Observer, Word } from "./bash-words.js";
import { type BoundScript, type IsSecret, SLOT, Slots, VALUE_PREFIX } from "./rewriter.js";

const NUMBER = /^\s*(?:[-+]?(?:\d+(?:\.\d+)?|0x[\da-f]+))?\s*$/i;
/** A subscript or list that holds a command: the form in which Bash runs data. */
const HIDDEN_COMMAND = /[[(].*(?:\$[({]|`|[<>]\().*[\])]/s;
const ASSIGNMENT = /^([A-Za-z_]\w*)(?:\[.*?\])?\+?=/s;
const SHELL_SYNTAX = /[\n"#$&'();<>\\`|]/;
const COMPARISON = /^-(?:eq|ne|lt|le|gt|ge)$/;
/** Words that come before a command's name, and their options. */
const PRECOMMAND = /^(?:command|builtin|coproc|time|!|--|-p)$/;
/** Bash's own variables that evaluate what they are given as a number. */
const INTEGERS = ["BASHPID", "HISTCMD", "MAILCHECK", "OPTIND", "RANDOM", "SECONDS", "SRANDOM"];
/** Those that it expands when it uses them. */
const EXPANDED = /^(?:PS4|BASH_ENV)$/;

/** Turns a script into Bash code that holds none of its values but plain ones. Throws where Bash would evaluate one. */
export function bindBash(script: Script, isSecret?: IsSecret): BoundScript {
  const slots = new Slots(script, isSecret);
  if (slots.values.length === 0) return slots.bind(slots.source);
  const guard = new EvaluationGuard(slots);
  const code = rewriteBash(slots.source, guard);
  guard.finish();
  return slots.bind(code);
}

/** Quoting is not enough where Bash evaluates what it has expanded: in arithmetic, and in the names of variables. */
class EvaluationGuard implements Observer {
  private readonly assignments: { name: string; word: Word }[] = [];
  private readonly subscripts: { array: string; expression: Word }[] = [];
  private readonly maps = new Set<string>();
  /** Variables whose content arithmetic reads. */
  private readonly evaluated = new Set(INTEGERS);

  constructor(private readonly slots: Slots) {}

  plain(slot: number): string | undefined {
    return this.slots.plain(slot);
  }

  /** With the `?`, a shell that has the code and lacks the variable, as one behind ssh does, stops. */
  reference(slot: number): string {
    return `\${${this.slots.variable(slot)}?}`;
  }

  filled(text: string, first: number): string {
    return this.slots.filled(text, first);
  }

  duplication(target: Word): void {
    this.requireNoSyntax([target], "Bash would expand again after >&. Write &> to send both outputs to a file");
  }

  word(slot: number): string {
    const value = this.slots.values[slot] ?? "";
    if (/^\w*$/.test(value) && !value.includes(VALUE_PREFIX)) return value;
    throw this.refusal(slot, "is part of a variable's name or of a range, so it may hold only letters, digits and _");
  }

  arithmetic(expression: Word): void {
    const wrong = expression.slots.find((slot) => !NUMBER.test(this.slots.values[slot] ?? ""));
    if (wrong !== undefined) throw this.refusal(wrong, "is used in arithmetic, so it must be a number");
    this.requireInert(expression.nested, expression);
    for (const name of namesIn(expression.text)) this.evaluated.add(name);
  }

  subscript(array: string, expression: Word): void {
    this.subscripts.push({ array, expression });
  }

  assignment(name: string, word: Word): void {
    this.assignments.push({ name, word });
  }

  command(words: Word[], inputs: Word[]): void {
    const start = words.findIndex((word) => !this.noteAssignment(word) && !PRECOMMAND.test(this.unquoted(word)));
    const [name, ...args] = start < 0 ? [] : words.slice(start);
    const texts = args.map((word) => this.unquoted(word));
    const after = (option: string): Word[] => args.filter((_, index) => texts[index - 1] === option);
    // `{name[index]}>file` stores a file descriptor.
    this.requireNames(words.filter(({ text }) => /^\{[\w\0]+\[.*\]\}$/s.test(text)));
    const command = name && this.unquoted(name);
    switch (command) {
      case "let":
        for (const word of args) this.arithmetic(word);
        break;
      case "[[":
        for (const [index, word] of args.entries()) {
          if ([args[index - 1], args[index + 1]].some((next) => COMPARISON.test(next?.text ?? "")))
            this.arithmetic(word);
        }
        this.requireNames(after("-v"));
        break;
      case "[":
      case "test":
        // An unquoted value can split into words, and so supply a `-v` of its own.
        for (const word of args) this.requireInert(word.bare, word);
        this.requireNames(after("-v"));
        break;
      case "printf":
        this.requireNames(texts[0]?.startsWith("-v") ? [...args.slice(0, 1), ...after("-v")] : []);
        if (texts[0] === "-v") for (const word of args.slice(2)) this.assignments.push({ name: texts[1] ?? "", word });
        if (/^["']?\0/.test(args[0]?.text ?? "") && /^\s*-/.test(this.slots.values[args[0]?.slots[0] ?? -1] ?? "")) {
          this.requireNames(args);
        }
        break;
      case "read":
        this.requireNames(args.filter((word) => !after("-p").includes(word)));
        for (const name of texts) for (const input of inputs) this.assignment(name, input);
        break;
      case "unset":
      case "wait":
        this.requireNames(args);
        break;
      case "declare":
      case "typeset":
      case "local":
      case "export":
      case "readonly":
        this.declaration(command, args);
        break;
      case "trap":
        this.requireNoSyntax(args, "trap would run. Put the trap's whole action in single quotes");
        break;
      case "compgen":
        this.requireNoSyntax(after("-W"), "compgen -W would expand");
        break;
      case "for":
        for (const word of args.slice(2)) this.assignments.push({ name: args[0]?.text ?? "", word });
    }
  }

  finish(): void {
    for (const { array, expression } of this.subscripts) {
      if (this.maps.has(array)) this.requireNames([expression]);
      else this.arithmetic(expression);
    }
    for (const { name, word } of this.assignments) {
      if (EXPANDED.test(name)) this.requireNoSyntax([word], `Bash would expand when it uses ${name}`);
    }
    // A Set visits what is added meanwhile, so this follows `a=$b` from `a` to `b`.
    for (const evaluated of this.evaluated) {
      for (const { name, word } of this.assignments) {
        if (name !== evaluated) continue;
        this.requireNames([word]);
        for (const [, source = ""] of word.text.matchAll(/\$\{?([A-Za-z_]\w*)/g)) this.evaluated.add(source);
      }
    }
  }

  private declaration(command: string, args: Word[]): void {
    const flags = args.flatMap((word) => this.unquoted(word).match(/^-\w+/) ?? []).join("");
    for (const word of args) {
      const text = this.unquoted(word);
      const name = /^\w+/.exec(text)?.[0] ?? "";
      // The command gets its words without their quotes, and an unquoted value may be several.
      const assigned = word.bare.length > 0 && !ASSIGNMENT.test(word.text) ? text.split(/\s+/) : [text];
      for (const one of assigned) this.assignments.push({ name: ASSIGNMENT.exec(one)?.[1] ?? "", word });
      if (flags.includes("A")) this.maps.add(name);
      if (flags.includes("i")) this.evaluated.add(name);
      const isAssignment = ASSIGNMENT.test(word.text);
      const namesVariable = !isAssignment && command !== "export" && !/^["']\w+=/.test(word.text);
      if (namesVariable || (/[aAn]/.test(flags) && !/^\w+\+?=\(/.test(word.text))) this.requireNames([word]);
    }
  }

  private noteAssignment(word: Word): boolean {
    const name = ASSIGNMENT.exec(this.filled(word.text, word.first))?.[1];
    if (name !== undefined) this.assignments.push({ name, word });
    return name !== undefined;
  }

  /** Refuses shell syntax in a value that is expanded first and run as part of a command later, as in a trap. */
  private requireNoSyntax(words: Word[], consequence: string): void {
    const slots = words.flatMap((word) => [...word.slots, ...word.nested]);
    const wrong = slots.find((slot) => SHELL_SYNTAX.test(this.slots.values[slot] ?? ""));
    if (wrong !== undefined) throw this.refusal(wrong, `holds shell syntax, which ${consequence}`);
  }

  /** A word as its command gets it, but for expansions: `\read` and `"read"` are both `read`. */
  private unquoted(word: Word): string {
    return this.filled(word.text.replace(/\\\n|\$?["']|\\/g, ""), word.first);
  }

  private requireNames(words: Word[]): void {
    for (const word of words) this.requireInert([...word.slots, ...word.nested], word);
  }

  private requireInert(slots: number[], word: Word): void {
    const [first] = slots;
    if (first === undefined) return;
    const inBrackets = /\[|["'].*=\(/s.test(word.text.slice(0, word.text.lastIndexOf(SLOT))) || word.text.endsWith("]");
    const joined = slots.map((slot) => this.slots.values[slot]).join("");
    const text = inBrackets ? `[${joined}]` : joined;
    if (HIDDEN_COMMAND.test(text) || text.includes(VALUE_PREFIX)) {
      throw this.refusal(first, "holds a command, and stands where Bash would evaluate it as a number or a name");
    }
  }

  private refusal(slot: number, reason: string): UserError {
    return new UserError(`The value on line ${this.slots.lineOf(slot)} of the script ${reason}`);
  }
}

/** The variables that an expression reads. `${#name}` reads only a length. */
function namesIn(expression: string): string[] {
  return expression.match(/(?<![\w#])[A-Za-z_]\w*/g) ?? [];
}
