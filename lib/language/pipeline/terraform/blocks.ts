import { isJsonObject, type Json, parseJson } from "../../../base/json.js";

// Reads just enough of a Terraform file to find its blocks and their arguments. Terraform reports what is wrong with one.

export interface Block {
  type: string;
  /** The first label, or "". */
  name: string;
  /** By name. Only a quoted text, a number, true, false and null have a value here. */
  arguments: Map<string, unknown>;
  blocks: Block[];
}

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

function block(type: string, name: string): Block {
  return { type, name, arguments: new Map(), blocks: [] };
}

function readHcl(text: string): Block {
  const file = block("", "");
  const open: Block[] = [];
  let line: string[] = [];
  for (const token of tokensOf(text)) {
    const inner = open.at(-1) ?? file;
    const [first = "", second = ""] = line;
    if (line.length === 1 && token === "=") inner.arguments.set(first, undefined);
    if (line.length === 2 && second === "=") inner.arguments.set(first, parseJson(token));
    if (token === "{") {
      const opened = block(first, second.replace(/^"|"$/g, ""));
      // Braces within an argument's value make a map, which is no block.
      if (line.length > 0 && !line.includes("=")) inner.blocks.push(opened);
      open.push(opened);
    } else if (token === "}") open.pop();
    if (token === "\n" || token === "{" || token === "}") line = [];
    else line.push(token);
  }
  return file;
}

/** JSON does not tell a block from an argument, so only these types count as blocks. The others have one label. */
const JSON_BLOCKS: Record<string, string[]> = {
  "": ["terraform", "module", "variable", "output"],
  terraform: ["backend"],
};

/** In Terraform's JSON, a list of maps may stand wherever a map of blocks does. */
function mapsIn(value: Json | undefined) {
  return (Array.isArray(value) ? value : [value]).filter(isJsonObject);
}

function readJson(type: string, name: string, body: Record<string, Json>): Block {
  const blocks = (JSON_BLOCKS[type] ?? []).flatMap((inner) =>
    mapsIn(body[inner]).flatMap((map) =>
      inner === "terraform"
        ? readJson(inner, "", map)
        : Object.entries(map).flatMap(([label, bodies]) => mapsIn(bodies).map((one) => readJson(inner, label, one))),
    ),
  );
  return { type, name, arguments: new Map(Object.entries(body).filter(([key]) => key !== "//")), blocks };
}

/** A file of code or of variables, as a block with no type. Undefined for a `.json` file that is not JSON. */
export function readBlocks(fileName: string, text: string): Block | undefined {
  if (!fileName.endsWith(".json")) return readHcl(text);
  const json = parseJson(text) as Json | undefined;
  return json === undefined ? undefined : readJson("", "", isJsonObject(json) ? json : {});
}

export function blocksOf(parent: Block | undefined, type: string): Block[] {
  return parent?.blocks.filter((inner) => inner.type === type) ?? [];
}

/** The `source` of each module that a Terraform file calls. */
export function moduleSources(fileName: string, text: string): string[] {
  return blocksOf(readBlocks(fileName, text), "module")
    .map((call) => call.arguments.get("source"))
    .filter((source) => typeof source === "string");
}
