import {
  attempt,
  Cursor,
  type Embedded,
  ExpressionError,
  type Path,
  pathText,
  splitText,
  warnOfNearExpressions,
} from "../../expression.js";
import type { Report, Span } from "../../report.js";
import type { Rule } from "../../rules.js";
import { advice, quote } from "../../wording.js";
import type { Node, Scalar } from "../../yaml/tree.js";
import type { Dependencies } from "../dependencies.js";
import type { Names } from "../names.js";

const FACTS = {
  stage: ["name", "account_id", "region"],
  pipeline: ["name", "slug"],
  organization: ["name", "slug", "cicd_account_id", "cicd_account_region"],
  trigger: ["sha", "branch", "tag", "revision"],
} as const;

export type Fact = { [Root in keyof typeof FACTS]: `${Root}.${(typeof FACTS)[Root][number]}` }[keyof typeof FACTS];

export const ARTIFACT_PROPERTIES = { image: ["image_url", "image_tag"], bundle: ["s3_url", "s3_bucket", "s3_key"] };

type Meaning =
  | { kind: "fact"; fact: Fact }
  | { kind: "variable"; path: Path }
  | { kind: "artifact"; artifact: number; property: string | undefined }
  | { kind: "output"; step: number; path: Path }
  | { kind: "pipelineOutput"; pipeline: string; step: string; path: Path }
  | { kind: "secret"; scope: "global" | "stage"; name: string }
  /** An invalid expression, which has already been reported. */
  | { kind: "faulty" };

export type Reference = Meaning & { source: string; span: Span };
export type Piece = string | Reference;

interface Vocabulary {
  steps: Names;
  artifacts: Names;
  dependencies: Dependencies;
  /** Undefined for an artifact whose type is unknown. */
  artifactKinds: ("image" | "bundle" | undefined)[];
}

type Refusal = [Rule, string];

const FUNCTIONS = new Map([
  ["secret", "global"],
  ["stage_secret", "stage"],
] as const);
const ROOTS = [...Object.keys(FACTS), "vars", "steps", "pipelines"];

function parseCall(name: string, cursor: Cursor): Meaning {
  const scope = FUNCTIONS.get(name as "secret");
  if (!scope)
    throw new ExpressionError(
      `Unknown function ${quote(name)}. The only functions are secret("NAME") and stage_secret("NAME").`,
    );
  const secret = cursor.string() ?? cursor.fail(`the secret's name in quotes, as in ${name}("NAME")`);
  if (secret === "") throw new ExpressionError("A secret's name cannot be empty.");
  if (!cursor.take(")")) cursor.fail('")"');
  return { kind: "secret", scope, name: secret };
}

function refuseOperator(cursor: Cursor): void {
  const operator = /^[=!<>&|?:+*/%-]+/.exec(cursor.rest())?.[0];
  if (!operator) return;
  throw new ExpressionError(
    `The operator ${quote(operator)} is not supported: a pipeline's expressions have no operators or conditions. Put what differs between stages in their "vars".`,
  );
}

/** Parses an expression's body. A lone string literal is returned as plain text. */
function parse(body: string): string | Path | Meaning {
  const cursor = new Cursor(body);
  refuseOperator(cursor);
  let parsed: string | Path | Meaning | undefined = cursor.string();
  if (parsed === undefined) {
    const name = cursor.name() ?? cursor.failAtStart();
    parsed = cursor.take("(") ? parseCall(name, cursor) : [name, ...cursor.accessors()];
  }
  refuseOperator(cursor);
  if (cursor.rest().startsWith("(") && Array.isArray(parsed)) parseCall(pathText(parsed), cursor);
  return cursor.rest() === "" ? parsed : cursor.fail('"}}"');
}

function bindArtifact(path: Path, { artifacts, artifactKinds }: Vocabulary): Meaning | Refusal {
  const [, , name, property] = path.map(String);
  if (name === undefined)
    return ["unknown-reference", 'Name an artifact, as in stage.artifacts["API Image"].image_url.'];
  const artifact = artifacts.get(name);
  if (artifact === undefined)
    return ["unknown-artifact", `Unknown artifact ${quote(name)}. ${advice(name, artifacts.keys(), "artifacts")}`];
  const kind = artifactKinds[artifact];
  if (!kind) return { kind: "faulty" };
  if (property !== undefined && !ARTIFACT_PROPERTIES[kind].includes(property)) {
    return [
      "unknown-reference",
      `The ${kind} ${quote(name)} has no property ${quote(property)}. ${advice(property, ARTIFACT_PROPERTIES[kind], "properties")}`,
    ];
  }
  return path.length > 4 ? tooLong(path, 4) : { kind: "artifact", artifact, property };
}

function bindOutput([, step, ...path]: Path, { steps }: Vocabulary): Meaning | Refusal {
  const number = steps.get(String(step));
  if (step !== undefined && number === undefined) {
    return ["unknown-step", `Unknown step ${quote(String(step))}. ${advice(String(step), steps.keys(), "steps")}`];
  }
  if (number === undefined || path.length === 0)
    return ["unknown-reference", `Name one output, as in ${pathText(["steps", step ?? "ID", "NAME"])}.`];
  return { kind: "output", step: number, path };
}

function bindPipelineOutput([, slug, steps, name, ...path]: Path, { dependencies }: Vocabulary): Meaning | Refusal {
  const [pipeline, step] = [String(slug), String(name)];
  if (steps !== "steps" || path.length === 0) {
    const example = pathText(["pipelines", slug ?? "SLUG", "steps", "ID", "NAME"]);
    return ["unknown-reference", `Name one output, as in ${example}.`];
  }
  if (!dependencies.has(pipeline))
    return [
      "unknown-pipeline",
      `The pipeline ${quote(pipeline)} is not in "depends_on", so its outputs cannot be read.`,
    ];
  const outline = dependencies.get(pipeline);
  const key = outline ? outline.stepKeys[outline.stepNames.get(step) ?? -1] : step;
  if (key !== undefined) return { kind: "pipelineOutput", pipeline, step: key, path };
  const help = advice(step, outline?.stepNames.keys() ?? [], "steps");
  return ["unknown-step", `The pipeline ${pipeline} has no step ${quote(step)}. ${help}`];
}

function tooLong(path: Path, length: number): Refusal {
  return [
    "unknown-reference",
    `${pathText(path.slice(0, length))} is a single value, and has no property ${quote(String(path[length]))}.`,
  ];
}

function bind(path: Path, vocabulary: Vocabulary): Meaning | Refusal {
  const [root = "", property, name] = path.map(String);
  if (root === "vars") return { kind: "variable", path: path.slice(1) };
  if (root === "steps") return bindOutput(path, vocabulary);
  if (root === "pipelines") return bindPipelineOutput(path, vocabulary);
  if (root === "secrets" || FUNCTIONS.has(root as "secret")) {
    return [
      "unknown-reference",
      `Unknown name ${quote(root)}. A pipeline reads a secret as secret(${quote(property ?? "NAME")}), or with stage_secret().`,
    ];
  }
  if (!Object.hasOwn(FACTS, root))
    return ["unknown-reference", `Unknown name ${quote(root)}. ${advice(root, ROOTS, "names")}`];
  if (root === "stage" && property === "artifacts") return bindArtifact(path, vocabulary);
  const hasSecrets = root === "stage" || root === "organization";
  if (hasSecrets && property === "secrets") {
    if (!name) return ["unknown-reference", `Name a secret, as in ${root}.secrets["NAME"].`];
    return path.length > 3 ? tooLong(path, 3) : { kind: "secret", scope: root === "stage" ? "stage" : "global", name };
  }
  const known: string[] = [
    ...FACTS[root as keyof typeof FACTS],
    ...(root === "stage" ? ["artifacts"] : []),
    ...(hasSecrets ? ["secrets"] : []),
  ];
  if (property === undefined)
    return ["unknown-reference", `Name a property of ${root}. ${advice("", known, "properties")}`];
  if (!known.includes(property))
    return [
      "unknown-reference",
      `${root} has no property ${quote(property)}. ${advice(property, known, "properties")}`,
    ];
  return path.length > 2 ? tooLong(path, 2) : { kind: "fact", fact: `${root}.${property}` as Fact };
}

/** Parses each of a file's expressions once, on first use, and reports what is wrong wherever it is used. */
export class Expressions {
  private readonly pieces = new Map<Scalar, Piece[]>();
  private readonly references = new Map<Node, Reference[]>();

  constructor(
    private readonly vocabulary: Vocabulary,
    private readonly report: Report,
  ) {}

  /** Undefined for a scalar that holds no `${{`. */
  piecesOf(node: Scalar): Piece[] | undefined {
    if (!node.text.includes("${{")) return undefined;
    let pieces = this.pieces.get(node);
    if (!pieces) {
      const split = splitText(node, this.report.text, this.report);
      pieces = split?.map((piece) => (typeof piece === "string" ? piece : this.read(piece))) ?? [
        { kind: "faulty", source: node.text, span: node },
      ];
      this.pieces.set(node, pieces);
    }
    return pieces;
  }

  /** The references at any depth of a value. */
  referencesIn(node: Node): Reference[] {
    let found = this.references.get(node);
    if (found) return found;
    if (node.kind === "scalar") {
      warnOfNearExpressions(node, ROOTS, this.report);
      found = (this.piecesOf(node) ?? []).filter((piece) => typeof piece !== "string");
    } else if (node.kind === "list") found = node.items.flatMap((item) => this.referencesIn(item));
    else {
      found = [...node.entries.values()].flatMap(({ key, value }) => {
        if (key.text.includes("${{"))
          this.report.error(key, "misplaced-expression", "A key cannot hold an expression.");
        return this.referencesIn(value);
      });
    }
    found = [...new Set(found)];
    this.references.set(node, found);
    return found;
  }

  private read(embedded: Embedded): Piece {
    const parsed = this.report.isFull ? undefined : attempt(() => parse(embedded.body), embedded, this.report);
    if (typeof parsed === "string") return parsed;
    const meaning = Array.isArray(parsed) ? bind(parsed, this.vocabulary) : parsed;
    const place = { source: embedded.source, span: embedded };
    if (meaning && !Array.isArray(meaning)) return { ...meaning, ...place };
    if (meaning) this.report.error(embedded, ...meaning);
    return { kind: "faulty", ...place };
  }
}
