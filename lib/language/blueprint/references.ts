import {
  attempt,
  Cursor,
  ExpressionError,
  locator,
  type Path,
  pathText,
  splitText,
  warnOfNearExpressions,
} from "../expression.js";
import type { Report, Span } from "../report.js";
import type { Rule } from "../rules.js";
import type { InputSpec } from "../types.js";
import { advice, listOf, quote } from "../wording.js";
import { booleanFrom, type Node } from "../yaml/tree.js";
import { type Condition, parseCondition, partsOfCondition } from "./condition.js";

/** `name` is the input's, variable's or secret's, or the needed job's key. */
export interface Reference {
  kind: "input" | "variable" | "secret" | "artifactDir" | "artifactName";
  name: string;
  source: string;
  span: Span;
}

export type Template = (string | Reference)[];

/** A condition, with its text for saying why a job is skipped. A faulty reference is undefined. */
export interface Guard {
  text: string;
  condition: Condition<Reference | undefined>;
}

/** What the expressions of one job, or of the blueprint's top level, may refer to. */
export interface Surroundings {
  report: Report;
  inputs: ReadonlyMap<string, InputSpec>;
  /** Whether each job declares artifacts, by key. */
  jobs: ReadonlyMap<string, boolean>;
  /** The key of the job that the expression is in. */
  job: string | undefined;
  needs: readonly string[];
}

/** Only `run` is filled in on the runner, which alone knows secrets and folders. */
type Field = "run" | "if" | "concurrency.group" | "container.image" | "artifacts";

const ROOTS = ["inputs", "vars", "secrets", "needs"];

type Refusal = [Rule, string];

function neededArtifact(path: Path, field: Field, { jobs, job, needs }: Surroundings): Reference["kind"] | Refusal {
  const [, key, group, property] = path.map(String);
  if (key === undefined) return ["unknown-reference", "Name a job, as in needs.build.artifacts.dir."];
  if (key === job)
    return [
      "unknown-job",
      `${quote(key)} is this job, whose files are in the work directory that each step starts in.`,
    ];
  if (!needs.includes(key)) {
    const help = jobs.has(key) ? 'Add it to this job\'s "needs".' : advice(key, needs, "needed jobs");
    return ["unknown-job", `${quote(key)} is not in "needs". ${help}`];
  }
  if (group !== "artifacts" || path.length !== 4 || (property !== "dir" && property !== "name")) {
    const offered = ["dir", "name"].map((name) => pathText(["needs", key, "artifacts", name]));
    return ["unknown-reference", `Unknown reference ${pathText(path)}. A needed job offers ${listOf(offered)}.`];
  }
  if (jobs.get(key) === false)
    return ["unknown-reference", `The job ${quote(key)} declares no "artifacts", so ${pathText(path)} has no value.`];
  if (property === "name") return "artifactName";
  return field === "run"
    ? "artifactDir"
    : ["misplaced-expression", `An artifact's folder is known only in "run", not in "${field}".`];
}

function classify(path: Path, field: Field, around: Surroundings): Reference["kind"] | Refusal {
  const root = String(path[0]);
  if (root === "needs") return neededArtifact(path, field, around);
  if (root === "env")
    return [
      "unknown-reference",
      'Unknown name "env". A variable is vars.NAME, and a script reads its environment as $NAME.',
    ];
  if (!ROOTS.includes(root)) {
    const asText = field === "if" && path.length === 1 ? ` For text, write '${root}'.` : "";
    return ["unknown-reference", `Unknown name ${quote(root)}. ${advice(root, ROOTS, "names")}${asText}`];
  }
  if (path.length !== 2)
    return ["unknown-reference", `${pathText(path)} is not a value. Write ${root}.NAME, with one name.`];
  const name = String(path[1]);
  if (root === "vars") return "variable";
  if (root === "secrets") {
    return field === "run"
      ? "secret"
      : ["misplaced-expression", `${pathText(path)} cannot be used in "${field}": secrets are allowed only in "run".`];
  }
  if (around.inputs.has(name)) return "input";
  return [
    "unknown-input",
    `The input ${quote(name)} is not declared under "inputs". ${advice(name, around.inputs.keys(), "inputs")}`,
  ];
}

function bind(path: Path, source: string, span: Span, field: Field, around: Surroundings): Reference | undefined {
  if (around.report.isFull) return undefined;
  const kind = classify(path, field, around);
  if (typeof kind === "string") return { kind, name: String(path[1]), source, span };
  around.report.error(span, ...kind);
  return undefined;
}

function parseReference(body: string): string | Path {
  const cursor = new Cursor(body);
  const parsed = cursor.string() ?? [cursor.name() ?? cursor.failAtStart(), ...cursor.accessors()];
  const rest = cursor.rest();
  if (rest === "") return parsed;
  if (rest.startsWith("("))
    throw new ExpressionError(
      `Unknown function ${quote(String(parsed[0]))}: blueprints have no functions. A secret is secrets.NAME.`,
    );
  const operator = /^[=!<>&|?+*/%-]+/.exec(rest)?.[0];
  if (operator)
    throw new ExpressionError(`The operator ${quote(operator)} cannot be used here. Only "if" has operators.`);
  return cursor.fail('"}}"');
}

export function readTemplate(node: Node, field: Field, around: Surroundings): Template {
  const { report } = around;
  const template: Template = [];
  if (node.kind === "scalar") warnOfNearExpressions(node, ROOTS, report);
  for (const piece of (node.kind === "scalar" && splitText(node, report.text, report)) || []) {
    const parsed = typeof piece === "string" ? piece : attempt(() => parseReference(piece.body), piece, report);
    const part =
      typeof piece !== "string" && Array.isArray(parsed) ? bind(parsed, piece.source, piece, field, around) : parsed;
    if (part !== undefined && !Array.isArray(part)) template.push(part);
  }
  return template;
}

/** Reports a comparison that is never true, such as `inputs.zone == 'nroth'`, which would silently skip its job. */
function checkComparisons(condition: Guard["condition"], { inputs, report }: Surroundings, span: Span): void {
  for (const part of partsOfCondition(condition)) {
    if (part.kind !== "==" && part.kind !== "!=") continue;
    const text = part.operands.find((operand) => operand.kind === "text")?.text;
    const reference = part.operands.find((operand) => operand.kind === "reference")?.reference;
    const input = reference?.kind === "input" ? inputs.get(reference.name) : undefined;
    const possible = input?.type === "boolean" ? ["true", "false"] : input?.options;
    if (input && possible && text && !possible.includes(text)) {
      report.warning(
        span,
        "constant-condition",
        `The input ${quote(input.name)} is never ${quote(text)}. ${advice(text, possible, "values")}`,
      );
    } else if (part.operands.every((operand) => operand.kind === "text")) {
      report.warning(
        span,
        "constant-condition",
        `Both sides of "${part.kind}" are plain text. A reference starts with "inputs." or "vars.".`,
      );
    } else if (text && /^[‘“].*[’”]$/.test(text)) {
      report.warning(
        span,
        "constant-condition",
        `The curly quotes of ${text} are part of the text. Write straight ones.`,
      );
    } else if (text && /^(inputs|vars)\./.test(text)) {
      report.warning(
        span,
        "constant-condition",
        `Beside \${{ }}, ${quote(text)} is plain text. For its value, put it inside braces too.`,
      );
    }
  }
}

export function readGuard(node: Node, around: Surroundings): Guard | undefined {
  if (node.kind !== "scalar") return undefined;
  const { report } = around;
  const fixed = node.style === "plain" || /^(true|false)$/i.test(node.text) ? booleanFrom(node.text) : undefined;
  if (fixed !== undefined || node.text.trim() === "")
    return { text: String(fixed ?? '""'), condition: { kind: "text", text: String(fixed ?? "") } };
  const locate = locator(node, report.text);
  const parse = () =>
    parseCondition(node.text, (path, braces) =>
      bind(path, pathText(path), braces ? locate(braces.offset, braces.length) : node, "if", around),
    );
  const condition = attempt(parse, node, report);
  if (!condition) return undefined;
  checkComparisons(condition, around, node);
  if (condition.kind === "text" && !/^(true|false|\d*)$/.test(condition.text)) {
    report.warning(
      node,
      "constant-condition",
      `${quote(condition.text)} is plain text, which always holds. A reference starts with "inputs." or "vars.".`,
    );
  }
  return { text: node.text.trim(), condition };
}
