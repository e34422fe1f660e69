import { type core, safeParse } from "zod";
import type { Json } from "../../../base/json.js";
import { display, isKnown, type Value } from "../../../plan/value.js";
import { type Path, pathText } from "../../expression.js";
import type { Reporter } from "../../report.js";
import { listOf, quote } from "../../wording.js";
import type { Node } from "../../yaml/tree.js";
import { isWhollyUnknown, nodeAt, opened } from "./coerce.js";

type Issue = core.$ZodIssue;

const TYPE_NAMES: Record<string, string> = {
  string: "text",
  number: "a number",
  int: "a whole number",
  boolean: "true or false",
  array: "a list",
  tuple: "a list",
  object: "a map",
  record: "a map",
};

function valueAt(root: Value, path: PropertyKey[]): Value | undefined {
  let value: Value | undefined = root;
  for (const key of path) {
    const open: Value | undefined = value && opened(value);
    if (open?.kind === "list") value = open.items[Number(key)];
    else value = open?.kind === "map" && Object.hasOwn(open.entries, key) ? open.entries[String(key)] : undefined;
  }
  return value;
}

function isWrongKind(issues: Issue[]): boolean {
  return issues.every(
    (issue) =>
      issue.path.length === 0 &&
      (issue.code === "invalid_type" || (issue.code === "invalid_union" && issue.errors.every(isWrongKind))),
  );
}

/** Drops the issues about values that are not known yet. For a union, keeps the issues of the likeliest member. */
function certain(issue: Issue, root: Value): Issue[] {
  const value = valueAt(root, issue.path);
  if (value && isWhollyUnknown(value)) return [];
  if (issue.code === "invalid_union" && issue.errors.length > 0) {
    const options = issue.errors.map((issues) =>
      issues.flatMap((inner) => certain({ ...inner, path: [...issue.path, ...inner.path] } as Issue, root)),
    );
    if (options.some((issues) => issues.length === 0)) return [];
    const meant = options.filter((_issues, index) => !isWrongKind(issue.errors[index] ?? []));
    return meant.toSorted((a, b) => a.length - b.length)[0] ?? [issue];
  }
  if (!value || isKnown(value)) return issue.code === "invalid_union" && !isKnown(root) ? [] : [issue];
  const mayConvert =
    value.kind === "template" && issue.code === "invalid_type" && !["object", "record"].includes(issue.expected);
  return issue.code === "invalid_type" && !mayConvert ? [issue] : [];
}

function bound(issue: core.$ZodIssueTooBig | core.$ZodIssueTooSmall): string {
  const [limit, inclusive, exclusive] =
    issue.code === "too_big" ? [issue.maximum, "at most", "below"] : [issue.minimum, "at least", "above"];
  const amount = `${issue.inclusive === false ? exclusive : inclusive} ${limit}`;
  const plural = limit === 1 ? "" : "s";
  if (issue.origin === "string") return `text of ${amount} character${plural}`;
  return issue.origin === "array" ? `a list of ${amount} item${plural}` : amount;
}

/** Describes the expected value, if the issue says what that is. */
function wanted(issue: Issue): string[] {
  switch (issue.code) {
    case "invalid_type":
      return [TYPE_NAMES[issue.expected] ?? issue.expected];
    case "invalid_value":
      return issue.values.map(String);
    case "invalid_union":
      return issue.errors.flat().flatMap(wanted);
    case "too_big":
    case "too_small":
      return [issue.message.startsWith("a number of") ? issue.message : bound(issue)];
    default:
      return /^(Must be|Expected) /.test(issue.message) ? [issue.message.replace(/^(Must be|Expected) /, "")] : [];
  }
}

function describeData(json: Json): string {
  if (typeof json === "string") return quote(json);
  if (json === null) return "empty";
  if (Array.isArray(json)) return `a list of ${json.length}`;
  return typeof json === "object" ? "a map" : `the ${typeof json} ${json}`;
}

function explain(issue: Issue, name: string, found: Value | undefined, node: Node | undefined): string {
  const subject = `The parameter ${pathText([name, ...issue.path] as Path)}`;
  if (!found) return `${subject} is required.`;
  const choices = [...new Set(wanted(issue))];
  const json = display(found);
  if (choices.length === 0) return `${subject} cannot be ${describeData(json)}. ${issue.message.replace(/\.?$/, ".")}`;
  const lacksQuotes =
    choices.includes("text") &&
    found.kind === "literal" &&
    (typeof json !== "object" || (node?.kind === "map" && / /.test([...node.entries.keys()].join())));
  return `${subject} must be ${listOf(choices, "or")}, not ${describeData(json)}.${lacksQuotes ? " Put it in quotes." : ""}`;
}

/** A JSON Schema pattern has lost its regex flags, so text is accepted if some flags would make it match. */
function flagsMayExcuse(issue: Issue, root: Value): boolean {
  const found = valueAt(root, issue.path);
  const source = issue.code === "invalid_format" && issue.pattern?.replace(/^\/(.*)\/\w*$/s, "$1");
  if (!source || !found) return false;
  return /\\[pP]\{/.test(source) || new RegExp(source, "ims").test(String(display(found)));
}

/** Checks as much of a param as is known. Returns whether it fits. */
export function checkParam(
  name: string,
  schema: core.$ZodType,
  value: Value,
  node: Node,
  isCustom: boolean,
  report: Reporter,
): boolean {
  const issues = (safeParse(schema, display(value)).error?.issues ?? [])
    .flatMap((issue) => certain(issue, value))
    .filter((issue) => !(isCustom && flagsMayExcuse(issue, value)));
  for (const issue of issues) {
    const span = issue.path.reduce<Node>((parent, key) => nodeAt(parent, key) ?? parent, node);
    report.error(span, "invalid-param", explain(issue, name, valueAt(value, issue.path), span));
  }
  return issues.length === 0;
}
