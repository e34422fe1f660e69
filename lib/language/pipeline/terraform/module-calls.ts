import { isJsonObject, type Json, parseJson } from "../../../base/json.js";

// Reads just enough of a Terraform file to find its `module` blocks. Terraform reports what is wrong with one.

/** Outside quotes: a comment, a here-document, a word or a mark. */
const CODE =
  /#.*|\/\/.*|\/\*[\s\S]*?(?:\*\/|$)|<<-?([\w-]+)(?=\r?\n)[\s\S]*?(?:\n[ \t]*\1[ \t]*(?=\r?\n)|$)|[\w-]+|[{}"=\n]/g;
/** Within quotes: an escape, the start of an interpolation, or the end. */
const QUOTED = /\\.|\$\$\{|%%\{|[$%]\{|["\n]/g;

/** The file's words, quoted texts, braces, equals signs and line ends, without what lies inside a quoted text. */
function* tokensOf(text: string): Generator<string> {
  /** The quotes that are open, and the braces that are open inside them. */
  const open: ('"' | "{")[] = [];
  let [cursor, quoteStart] = [0, 0];
  for (;;) {
    const pattern = open.at(-1) === '"' ? QUOTED : CODE;
    pattern.lastIndex = cursor;
    const token = pattern.exec(text)?.[0];
    if (token === undefined) return;
    cursor = pattern.lastIndex;
    if (pattern === QUOTED) {
      if (token === "${" || token === "%{") open.push("{");
      else if (token === '"' || token === "\n") open.pop();
      if (open.length === 0) yield text.slice(quoteStart, cursor);
    } else if (token === '"') {
      if (open.length === 0) quoteStart = cursor - 1;
      open.push(token);
    } else if (open.length === 0) {
      if (!/^[#/]/.test(token)) yield token;
    } else if (token === "{") open.push(token);
    else if (token === "}") open.pop();
  }
}

function* hclSources(text: string): Generator<Json | undefined> {
  let [depth, isModule] = [0, false];
  let line: string[] = [];
  for (const token of tokensOf(text)) {
    if (token === "{" && depth++ === 0) isModule = line[0] === "module";
    if (token === "}") depth--;
    // Resources and provisioners have a `source` too, and so may a map among a module's inputs.
    const isSource = isModule && depth === 1 && line.length === 2 && line[0] === "source" && line[1] === "=";
    if (isSource) yield parseJson(token) as Json | undefined;
    if (token === "\n" || token === "{" || token === "}") line = [];
    else line.push(token);
  }
}

/** In Terraform's JSON, a list of maps may stand wherever a map of blocks does. */
function jsonSources(text: string): (Json | undefined)[] {
  const maps = (value: Json | undefined) => (Array.isArray(value) ? value : [value]).filter(isJsonObject);
  return maps(parseJson(text) as Json | undefined)
    .flatMap((file) => maps(file.module))
    .flatMap((calls) => Object.values(calls).flatMap(maps))
    .map((call) => call.source);
}

/** The `source` of each module that a Terraform file calls. */
export function moduleSources(fileName: string, text: string): string[] {
  const sources = fileName.endsWith(".json") ? jsonSources(text) : [...hclSources(text)];
  return sources.filter((source) => typeof source === "string");
}
