import { Composer, type Document, isScalar, Lexer, Parser, visit } from "yaml";
import { Limits } from "../limits.js";
import type { Report } from "../report.js";
import { TreeBuilder, tooDeep, Unreadable } from "./build.js";
import { findLooseLines, type LooseLine, maskLines } from "./loose-lines.js";
import { explain, refuseOddSpace } from "./syntax-errors.js";
import { isNull, type Node } from "./tree.js";

/** Stops early on extreme nesting, which would overflow the `yaml` package's stack. */
function* tokensOf(text: string) {
  const parser = new Parser();
  for (const lexeme of new Lexer().lex(text)) {
    yield* parser.next(lexeme);
    if (parser.stack.length > 2 * Limits.nesting) throw tooDeep({ start: parser.offset - 1, end: parser.offset });
  }
  yield* parser.end();
}

function compose(text: string): Document.Parsed[] {
  // The package's check for duplicate keys is quadratic, and the failsafe schema leaves each scalar as it was typed.
  const composer = new Composer({ schema: "failsafe", uniqueKeys: false, merge: false, resolveKnownTags: false });
  return [...composer.compose(tokensOf(text), true, text.length)];
}

/** Keeps the lines that are whole values of a block map, and so drops those inside scripts and quotes. */
function wholeValues(lines: LooseLine[], documents: Document.Parsed[]): LooseLine[] {
  const ends = new Map<number, number>();
  for (const document of documents) {
    visit(document, {
      Collection: (_key, node) => (node.flow ? visit.SKIP : undefined),
      Pair(_key, { value }) {
        if (isScalar(value) && value.range) ends.set(value.range[0], value.range[1]);
      },
    });
  }
  return lines.filter(({ start, end }) => ends.get(start) === end);
}

function buildTree(report: Report, forgiving: boolean): Node | undefined {
  const { text } = report;
  let loose = forgiving ? findLooseLines(text) : [];
  let documents = compose(maskLines(text, loose));
  if (loose.length > 0) {
    const candidates = loose.length;
    loose = wholeValues(loose, documents);
    if (loose.length < candidates) documents = compose(maskLines(text, loose));
  }
  // Report only the first error: later ones mostly follow from it.
  const [error] = documents.flatMap(({ errors }) => errors).sort((a, b) => a.pos[0] - b.pos[0]);
  if (error) {
    refuseOddSpace(report, undefined);
    throw explain(error, text, documents);
  }
  for (const line of loose) {
    const message = `This unquoted "${line.key}" is not valid YAML, so Slipway takes the rest of the line as it stands. Put it on the next line after "${line.key}: |" to suit other tools.`;
    report.warning(line, "unquoted-text", message);
  }
  const builder = new TreeBuilder(report, new Map(loose.map(({ start, end }) => [start, text.slice(start, end)])));
  const [root, second] = documents
    .flatMap(({ contents }) => (contents ? [builder.build(contents)] : []))
    .filter((node) => !isNull(node));
  if (second)
    throw new Unreadable(
      second,
      "yaml-syntax",
      'A second YAML document starts here, after "---". A file holds only one.',
    );
  refuseOddSpace(report, root);
  return root;
}

/**
 * Parses a report's file. On failure, reports why and returns undefined. `forgiving` accepts one-line commands and
 * names that would need quotes.
 */
export function parseYaml(report: Report, { forgiving = false } = {}): Node | undefined {
  if (report.hasErrors) return undefined;
  try {
    const root = buildTree(report, forgiving);
    if (!root) report.error(undefined, "empty-file", "The file is empty, or holds only comments.");
    return root;
  } catch (error) {
    if (!(error instanceof Unreadable)) throw error;
    report.error(error.span, error.rule, error.message);
    return undefined;
  }
}
