import { Cursor, ExpressionError, endOfExpression, type Path } from "../expression.js";
import { Limits } from "../limits.js";
import { count, quote } from "../wording.js";

/** `Ref` is what a reference becomes once it is checked. Every value is text: `true` equals "true". */
export type Condition<Ref> =
  | { kind: "text"; text: string }
  | { kind: "reference"; reference: Ref }
  | { kind: "not"; operand: Condition<Ref> }
  | { kind: "==" | "!=" | "&&" | "||" | "join"; operands: Condition<Ref>[] };

/** `braces` is where the enclosing `${{ }}` lies in the condition, if there is one. */
type Bind<Ref> = (path: Path, braces: { offset: number; length: number } | undefined) => Ref;

const ROOT_WORD = /(inputs|vars|secrets|needs)(?=[.[])/y;
const WORD = /(?:(?!\$\{\{|&&|\|\|)[^\s()!=<>"'&|])+/y;
const OPERATORS = "The operators are ==, !=, &&, || and !.";
const AFTER_FAILURE = 'To run after a failure, a step has "when" and a job has "needs_policy".';

class ConditionParser<Ref> {
  private readonly cursor: Cursor;

  /** `braces` is set while reading the inside of a `${{ }}`, and `offset` is the text's place in the condition. */
  constructor(
    text: string,
    private readonly bind: Bind<Ref>,
    private depth = 0,
    private readonly braces?: { offset: number; length: number },
  ) {
    this.cursor = new Cursor(text);
  }

  whole(): Condition<Ref> {
    const condition = this.either();
    const rest = this.cursor.rest();
    if (rest === "") return condition;
    const operator = /^([<>=&|~+*/%?-]+|and\b|or\b)/i.exec(rest)?.[0];
    if (operator) throw new ExpressionError(`Unknown operator ${quote(operator)}. ${OPERATORS}`);
    if (rest.startsWith(")")) throw new ExpressionError('This condition has a ")" that nothing opens.');
    throw new ExpressionError(
      `Expected an operator before ${quote(rest.trimEnd())}. ${OPERATORS} Text with spaces needs quotes.`,
    );
  }

  private chain(kind: "&&" | "||", operand: () => Condition<Ref>): Condition<Ref> {
    const first = operand();
    const operands = [first];
    while (this.cursor.take(kind)) operands.push(operand());
    return operands.length === 1 ? first : { kind, operands };
  }

  private either(): Condition<Ref> {
    return this.chain("||", () => this.chain("&&", () => this.comparison()));
  }

  private comparison(): Condition<Ref> {
    const left = this.unary();
    const kind = this.cursor.take("==") ? "==" : this.cursor.take("!=") ? "!=" : undefined;
    if (!kind) return left;
    if (this.cursor.text[this.cursor.offset] === "=")
      throw new ExpressionError(`Unknown operator "${kind}=". ${OPERATORS}`);
    const operands = [left, this.unary()];
    if (/^[=!]=/.test(this.cursor.rest()))
      throw new ExpressionError("Comparisons cannot be chained. Join them with the operator && or ||.");
    return { kind, operands };
  }

  private unary(): Condition<Ref> {
    if (++this.depth > Limits.nesting)
      throw new ExpressionError(`This condition is nested too deeply: the limit is ${Limits.nesting} levels.`);
    let result: Condition<Ref>;
    if (this.cursor.take("!")) result = { kind: "not", operand: this.unary() };
    else if (this.cursor.take("(")) {
      result = this.either();
      if (!this.cursor.take(")")) this.cursor.fail('")"');
    } else result = this.braces ? this.innerOperand() : this.outerOperand();
    this.depth--;
    return result;
  }

  private reference(root: string): Condition<Ref> {
    return { kind: "reference", reference: this.bind([root, ...this.cursor.accessors()], this.braces) };
  }

  private refuseCall(name: string): void {
    if (this.cursor.text[this.cursor.offset] !== "(") return;
    const help = /^(always|failure|success|cancell?ed)$/.test(name) ? AFTER_FAILURE : OPERATORS;
    throw new ExpressionError(`Unknown function ${quote(name)}: conditions have no functions. ${help}`);
  }

  private innerOperand(): Condition<Ref> {
    const { cursor } = this;
    const text =
      cursor.string() ?? cursor.match(/-?\d[\w.]*/y) ?? cursor.match(/(true|false)(?![\w.-])/iy)?.toLowerCase();
    if (text !== undefined) return { kind: "text", text };
    const name = cursor.name() ?? cursor.fail("a value");
    this.refuseCall(name);
    return this.reference(name);
  }

  /** Outside braces a word is text, and words and `${{ }}` that touch are one operand. */
  private outerOperand(): Condition<Ref> {
    const { cursor } = this;
    const root = cursor.text.includes("${{") ? undefined : cursor.match(ROOT_WORD);
    if (root) return this.reference(root);
    const closer = cursor.match(/["']/y);
    const operands: Condition<Ref>[] = [];
    while (cursor.offset < cursor.text.length) {
      if (cursor.text.startsWith("${{", cursor.offset)) {
        operands.push(this.embedded());
        continue;
      }
      const pattern =
        closer === '"' ? /(?:(?!\$\{\{)(?:\\.|[^"\\]))+/sy : closer ? /(?:(?!\$\{\{)(?:''|[^']))+/y : WORD;
      pattern.lastIndex = cursor.offset;
      const word = pattern.exec(cursor.text)?.[0];
      if (!word) break;
      cursor.offset += word.length;
      if (!closer) this.refuseCall(word);
      operands.push({ kind: "text", text: closer ? (new Cursor(closer + word + closer).string() ?? word) : word });
    }
    if (closer && !cursor.take(closer)) throw new ExpressionError("A string in this condition is unclosed.");
    const [only = closer ? { kind: "text", text: "" } : cursor.fail("a value")] = operands;
    return operands.length > 1 ? { kind: "join", operands } : only;
  }

  private embedded(): Condition<Ref> {
    const { text, offset } = this.cursor;
    const end = endOfExpression(text, offset);
    this.cursor.offset = end;
    return new ConditionParser(text.slice(offset + 3, end - 2), this.bind, this.depth, {
      offset,
      length: end - offset,
    }).whole();
  }
}

/** One grammar for both spellings: `${{ a == 'b' }}` and `${{ a }} == b`. Throws an `ExpressionError`. */
export function parseCondition<Ref>(text: string, bind: Bind<Ref>): Condition<Ref> {
  if (text.length > Limits.expressionLength) {
    throw new ExpressionError(
      `This condition is longer than the limit of ${count(Limits.expressionLength)} characters.`,
    );
  }
  return new ConditionParser(text, bind).whole();
}

function textOf<Ref>(condition: Condition<Ref>, read: (reference: Ref) => string): string {
  switch (condition.kind) {
    case "text":
      return condition.text;
    case "reference":
      return read(condition.reference);
    case "join":
      return condition.operands.map((operand) => textOf(operand, read)).join("");
    case "not":
      return String(!holds(condition.operand, read));
    case "&&":
      return String(condition.operands.every((operand) => holds(operand, read)));
    case "||":
      return String(condition.operands.some((operand) => holds(operand, read)));
    default: {
      const [left, right] = condition.operands.map((operand) => textOf(operand, read));
      return String((left === right) === (condition.kind === "=="));
    }
  }
}

export function holds<Ref>(condition: Condition<Ref>, read: (reference: Ref) => string): boolean {
  return !["false", "0", ""].includes(textOf(condition, read));
}

/** The condition and all of its parts. */
export function partsOfCondition<Ref>(condition: Condition<Ref>): Condition<Ref>[] {
  const operands = "operands" in condition ? condition.operands : condition.kind === "not" ? [condition.operand] : [];
  return [condition, ...operands.flatMap(partsOfCondition)];
}
