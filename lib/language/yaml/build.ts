import { type Alias, isAlias, isMap, isScalar, type ParsedNode, type YAMLMap, type Scalar as YamlScalar } from "yaml";
import { Limits } from "../limits.js";
import type { Report, Span } from "../report.js";
import type { Rule } from "../rules.js";
import { advice, count, quote } from "../wording.js";
import { type Entry, type Mapping, type Node, type Scalar, scalar } from "./tree.js";

interface Size {
  values: number;
  characters: number;
  depth: number;
}

const STANDARD_TAG = /^tag:yaml\.org,2002:(str|int|float|bool|null|map|seq|merge)$/;

/** Thrown when a file's tree cannot be built. */
export class Unreadable extends Error {
  constructor(
    readonly span: Span | undefined,
    readonly rule: Rule,
    message: string,
  ) {
    super(message);
  }
}

export function tooDeep(span: Span | undefined): Unreadable {
  return new Unreadable(span, "limit", `Lists and maps are nested too deeply: the limit is ${Limits.nesting} levels.`);
}

function spanOf({ range: [start, end] }: ParsedNode): Span {
  return { start, end };
}

/** Turns the `yaml` package's nodes into ours. It counts what aliases expand to, without expanding them. */
export class TreeBuilder {
  private readonly anchors = new Map<string, Size & { node: Node }>();
  private readonly total: Size = { values: 0, characters: 0, depth: 0 };

  /** `literals` replaces the scalars that start at these offsets. */
  constructor(
    private readonly report: Report,
    private readonly literals: ReadonlyMap<number, string>,
  ) {}

  build(source: ParsedNode, depth = 0): Node {
    if (isAlias(source)) return this.alias(source, depth);
    if (depth > Limits.nesting) throw tooDeep(spanOf(source));
    if (source.tag !== undefined && !STANDARD_TAG.test(source.tag)) this.refuseTag(source, source.tag);
    if (source.anchor === undefined) return this.content(source, depth);

    const before = { ...this.total };
    this.total.depth = depth;
    this.anchors.delete(source.anchor);
    const node = this.content(source, depth);
    this.anchors.set(source.anchor, {
      node,
      values: this.total.values - before.values,
      characters: this.total.characters - before.characters,
      depth: this.total.depth - depth,
    });
    this.total.depth = Math.max(this.total.depth, before.depth);
    return node;
  }

  private content(source: Exclude<ParsedNode, Alias>, depth: number): Node {
    this.total.values++;
    this.total.depth = Math.max(this.total.depth, depth);
    if (isScalar(source)) return this.scalar(source);
    if (isMap(source)) return this.mapping(source, depth);
    return { kind: "list", items: source.items.map((item) => this.build(item, depth + 1)), ...spanOf(source) };
  }

  private scalar(source: YamlScalar.Parsed): Scalar {
    const [start, end] = source.range;
    const text = this.literals.get(start) ?? source.source;
    this.total.characters += text.length;
    if (source.type?.startsWith("BLOCK")) return scalar(text, "block", start, end);
    return scalar(text, source.type === "PLAIN" && !source.tag?.endsWith(":str") ? "plain" : "quoted", start, end);
  }

  private mapping(source: YAMLMap.Parsed, depth: number): Mapping {
    const entries = new Map<string, Entry>();
    const merged: Node[] = [];
    for (const pair of source.items) {
      const key = this.build(pair.key, depth + 1);
      const built = pair.value && this.build(pair.value, depth + 1);
      const value = built && built.end > built.start ? built : scalar("", "plain", key.start, key.end);
      if (key.kind !== "scalar") {
        const message = `A key must be text, not a ${key.kind}. A value that starts with "{" needs quotes, and an expression starts with "\${{".`;
        throw new Unreadable(key, "yaml-syntax", message);
      }
      const earlier = entries.get(key.text);
      if (key.text === "<<" && key.style === "plain") merged.push(value);
      else if (earlier) reportDuplicate(this.report, key, earlier.key);
      else entries.set(key.text, { key, value });
    }
    for (const other of merged.flatMap((node) => (node.kind === "list" ? node.items : [node]))) {
      if (other.kind !== "map") throw new Unreadable(other, "yaml-syntax", '"<<" merges only maps, as in "<<: *name".');
      for (const [name, entry] of other.entries) if (!entries.has(name)) entries.set(name, entry);
    }
    return { kind: "map", entries, ...spanOf(source) };
  }

  private alias(source: Alias.Parsed, depth: number): Node {
    const target = this.anchors.get(source.source);
    if (!target) {
      const help = this.anchors.size > 0 ? `${advice(source.source, this.anchors.keys(), "anchors")} ` : "";
      const message = `The alias ${quote(`*${source.source}`)} has no complete anchor above it. ${help}Text that starts with "*" needs quotes.`;
      throw new Unreadable(spanOf(source), "yaml-syntax", message);
    }
    this.total.values += target.values;
    this.total.characters += target.characters;
    this.total.depth = Math.max(this.total.depth, depth + target.depth);
    if (this.total.depth > Limits.nesting) throw tooDeep(spanOf(source));
    if (this.total.values > Limits.expandedValues || this.total.characters > Limits.expandedText) {
      const message = `The aliases expand too far: the limit is ${count(Limits.expandedValues)} values or ${count(Limits.expandedText)} characters.`;
      throw new Unreadable(spanOf(source), "limit", message);
    }
    return target.node;
  }

  private refuseTag(source: ParsedNode, tag: string): never {
    const start = Math.max(0, this.report.text.lastIndexOf(tag.startsWith("!") ? tag : "!", source.range[0]));
    const message = `YAML reads ${quote(tag)} as a tag, which has no meaning here. Text that starts with "!" needs quotes.`;
    throw new Unreadable({ start, end: source.range[1] }, "yaml-syntax", message);
  }
}

function reportDuplicate(report: Report, key: Scalar, first: Scalar): void {
  report.error(
    key,
    "duplicate-key",
    `Duplicate key ${quote(key.text)}: it is already on line ${report.lineOf(first.start)}.`,
  );
}
