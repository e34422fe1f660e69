import { type Document, isCollection, isScalar, visit, type YAMLError } from "yaml";
import type { Report } from "../report.js";
import { Unreadable } from "./build.js";
import type { Node } from "./tree.js";

const CLOSERS: Record<string, string> = { "[": "]", "{": "}", '"': '"', "'": "'" };

/** Finds where an unclosed bracket or quote opens. The `yaml` package reports only where the value ends. */
function unclosedBefore(offset: number, text: string, documents: Document.Parsed[]): number | undefined {
  let found: number | undefined;
  for (const document of documents) {
    visit(document, (_key, node) => {
      const [start, end] = ((isScalar(node) || (isCollection(node) && node.flow)) && node.range) || [];
      if (start === undefined || end === undefined || start > offset) return;
      const closer = CLOSERS[text.charAt(start)];
      if (
        closer &&
        !text
          .slice(start + 1, end)
          .trimEnd()
          .endsWith(closer)
      )
        found = start;
    });
  }
  return found;
}

function causeOnLine(error: YAMLError, line: string, column: number): string | undefined {
  if (error.code === "TAB_AS_INDENT" || /^ *\t/.test(line))
    return "This line is indented with a tab. YAML allows only spaces for indentation.";
  if (/^(<{7}|={7}|>{7})( |$)/.test(line)) return "This is a marker of a merge conflict that has not been resolved.";
  if (line.startsWith("```")) return "This is a Markdown code fence, not YAML. Remove it, and the one that closes it.";
  if (line.startsWith("${{", column - 1) || /^[^[{]*[[{].*\$\{\{/.test(line.slice(0, column + 2))) {
    return "Invalid YAML: inside [ ] or { }, a value that holds an expression needs quotes around it.";
  }
  if (error.code === "BLOCK_AS_IMPLICIT_KEY") {
    if (/\$\{\{[^}?]{0,200}\?[^}]{0,200}: /.test(line))
      return 'Invalid YAML: this value holds ": ". Quotes would not help, because expressions have no conditional operator.';
    return `${line} `.split(": ", 3).length > 2
      ? 'Invalid YAML: this value holds ": ", which starts a map. Put it in quotes, or on the next line after "|".'
      : "Invalid YAML: the next line is indented more than this one, which already has a value.";
  }
  if (error.code === "MULTILINE_IMPLICIT_KEY" || error.message.startsWith("Implicit map keys")) {
    return 'Invalid YAML: expected "key: value" here. Is the colon or the space after it missing, or the indentation wrong?';
  }
  const isMisaligned = /same column|without - indicator/.test(error.message);
  return isMisaligned ? "Invalid YAML: this line's indentation matches none of the keys or items above it." : undefined;
}

/** Puts one of the `yaml` package's errors in terms of its likely cause. */
export function explain(error: YAMLError, text: string, documents: Document.Parsed[]): Unreadable {
  const problem = (start: number, end: number, message: string) =>
    new Unreadable({ start, end }, "yaml-syntax", message);
  const offset = Math.min(error.pos[0], text.trimEnd().length);
  const lineStart = offset === 0 ? 0 : text.lastIndexOf("\n", offset - 1) + 1;
  const line = text.slice(lineStart).split("\n", 1)[0] ?? "";
  const cause = causeOnLine(error, line, offset - lineStart);
  const opener =
    cause || !["MISSING_CHAR", "BAD_INDENT"].includes(error.code) ? undefined : unclosedBefore(offset, text, documents);
  if (opener !== undefined) {
    return problem(
      opener,
      opener + 1,
      `Invalid YAML: this ${text[opener]} is unclosed, or what follows it is not indented enough.`,
    );
  }
  const start = Math.max(offset, lineStart + line.search(/[^ ]|$/));
  return problem(start, error.pos[1], cause ?? `Invalid YAML: ${error.message.replace(/\.?$/, ".")}`);
}

/** Reports a Unicode space, as pasted from a web page, which looks like a plain space but becomes part of a key. */
export function refuseOddSpace(report: Report, root: Node | undefined): void {
  const match = /^[ -]*(?:[\w-]+:)?[\u00a0\u2000-\u200b\u202f\u3000]/m.exec(report.text);
  if (!match) return;
  const end = match.index + match[0].length;
  const inText = (node: Node): boolean =>
    node.kind === "scalar"
      ? node.start < end - 1 && end <= node.end
      : (node.kind === "list" ? node.items : Array.from(node.entries.values(), ({ value }) => value)).some(inText);
  if (root && inText(root)) return;
  const message =
    "This is a no-break or other special space. For indentation and after a key, YAML allows only plain spaces.";
  throw new Unreadable({ start: end - 1, end }, "yaml-syntax", message);
}
