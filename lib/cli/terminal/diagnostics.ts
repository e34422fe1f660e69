import type { Diagnostic } from "../../base/errors.js";
import { rules } from "../../language/rules.js";
import { printable, type Style, styles } from "./terminal.js";

const EXCERPT_WIDTH = 140;
const BEFORE_CULPRIT = 60;

/** Columns on a terminal: none for a combining mark, two for East Asian letters and emoji. */
function width(text: string): number {
  const wide = text.match(
    /[\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\uff01-\uff60]|\p{Emoji_Presentation}/gu,
  );
  return [...text.replace(/\p{M}/gu, "")].length + (wide?.length ?? 0);
}

function excerptLines({ line, column, excerpt, severity }: Diagnostic, style: Style): string[] {
  if (!excerpt || line === null || column === null) return [];
  const { text, length } = excerpt;
  const from = text.length > EXCERPT_WIDTH ? Math.max(0, column - 1 - BEFORE_CULPRIT) : 0;
  const to = from + EXCERPT_WIDTH;
  const before = (from > 0 ? "…" : "") + printable(text.slice(from, column - 1));
  const rest = printable(text.slice(column - 1, to)) + (to < text.length ? "…" : "");
  const carets = "^".repeat(Math.max(1, width(rest.slice(0, length))));
  const gutter = (label: string) => style.dim(` ${label.padStart(String(line).length)} | `);
  return [gutter(String(line)) + before + rest, gutter("") + " ".repeat(width(before)) + style[severity](carets)];
}

function asText(diagnostic: Diagnostic, style: Style): string {
  const { file, line, column, severity, rule, message } = diagnostic;
  const place =
    file === null ? "" : `${style.bold(printable([file, line, column].filter((part) => part !== null).join(":")))}: `;
  const head = `${place}${style[severity](severity)}: ${message.split("\n").map(printable).join("\n")} ${style.dim(`[${rule}]`)}`;
  return `${[head, ...excerptLines(diagnostic, style)].join("\n")}\n`;
}

function asAnnotation({ file, line, column, severity, rule, message, excerpt }: Diagnostic): string {
  const encode = (text: string, special: RegExp) => text.replace(special, encodeURIComponent);
  const endColumn = excerpt && column !== null ? column + excerpt.length : null;
  const properties = Object.entries({ file, line, col: column, endColumn, title: rule })
    .filter(([, value]) => value !== null)
    .map(([name, value]) => `${name}=${encode(String(value), /[%\r\n:,]/g)}`);
  return `::${severity === "note" ? "notice" : severity} ${properties.join(",")}::${encode(message, /[%\r\n]/g)}\n`;
}

function sarifLocation({ file, line, column, excerpt }: Diagnostic): object[] {
  if (file === null) return [];
  const path = file.split(/[/\\]/).map(encodeURIComponent).join("/");
  const artifactLocation = { uri: file.startsWith("/") ? `file://${path}` : path };
  if (line === null || column === null) return [{ physicalLocation: { artifactLocation } }];
  const region = { startLine: line, startColumn: column, ...(excerpt && { endColumn: column + excerpt.length }) };
  return [{ physicalLocation: { artifactLocation, region } }];
}

function asSarif(diagnostics: readonly Diagnostic[]): string {
  const descriptions: Record<string, string> = rules;
  const used = [...new Set(diagnostics.map(({ rule }) => rule))];
  const run = {
    tool: {
      driver: {
        name: "Slipway",
        rules: used.map((id) => ({ id, shortDescription: { text: descriptions[id] ?? id } })),
      },
    },
    columnKind: "utf16CodeUnits",
    results: diagnostics.map((diagnostic) => ({
      ruleId: diagnostic.rule,
      ruleIndex: used.indexOf(diagnostic.rule),
      level: diagnostic.severity,
      message: { text: diagnostic.message },
      locations: sarifLocation(diagnostic),
    })),
  };
  return `${JSON.stringify({ $schema: "https://json.schemastore.org/sarif-2.1.0.json", version: "2.1.0", runs: [run] }, null, 2)}\n`;
}

/** Each line of the result ends in a newline. */
export function renderDiagnostics(
  diagnostics: readonly Diagnostic[],
  format: "text" | "sarif" | "github",
  options: { colour: boolean },
): string {
  if (format === "sarif") return asSarif(diagnostics);
  if (format === "github") return diagnostics.map(asAnnotation).join("");
  const style = styles(options.colour);
  return diagnostics.map((diagnostic) => asText(diagnostic, style)).join("\n");
}
