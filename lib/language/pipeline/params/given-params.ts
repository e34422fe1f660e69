import type { core } from "zod";
import { APPROVAL_KEYS, CONDITION_KEYS, deadGuard } from "../../guard-keys.js";
import type { Reporter, Span } from "../../report.js";
import { advice, listOf, nearMiss, quote } from "../../wording.js";
import { keyOf, nodeOf } from "../../yaml/conform.js";
import { isNull, type Node } from "../../yaml/tree.js";
import {
  type ArtifactDraft,
  notOnArtifact,
  quorumKeys,
  runKeys,
  type StepDraft,
  settings,
  USE_APPROVAL,
  USE_SKIP,
} from "../schema.js";
import type { WorkType } from "./work-types.js";

/** A job's params under their canonical names. */
export type GivenParams = Map<string, Node>;

interface Owner {
  name: string;
  span: Span;
  draft: StepDraft | ArtifactDraft;
}

/** Every built-in type that waits on AWS or a process takes `timeout_minutes`. */
export function paramSchema(type: WorkType, name: string): core.$ZodType | undefined {
  if (name === "timeout_minutes" && !type.custom && type.compute !== "control") return settings.timeout_minutes;
  return type.params.get(name)?.schema;
}

function acceptedNames(type: WorkType): string[] {
  return [...new Set([...type.params.keys(), "timeout_minutes"])].filter((name) => paramSchema(type, name));
}

/** Handles a param that the type does not declare. Returns the name to store it under, or undefined to drop it. */
function unknownParam(written: string, span: Span | undefined, type: WorkType, report: Reporter): string | undefined {
  if (written.includes("${{")) {
    report.error(span, "misplaced-expression", "A key cannot hold an expression.");
    return undefined;
  }
  if (written.startsWith("x-") && !type.custom) return undefined;
  if (type.custom?.isOpen) return written;
  if (Object.hasOwn(runKeys, written)) {
    const misplaced = `"${written}" is a key of the step, not a parameter of ${type.type}. Move it out of "params", beside "type".`;
    const isGuard = type.role === "step" && !type.custom && (written === "when" || written === "on_rollback");
    if (isGuard) report.error(span, "dead-guard", misplaced);
    else report.warning(span, "unknown-param", type.role === "step" ? misplaced : notOnArtifact(written));
    return type.custom ? written : undefined;
  }
  const remedy = CONDITION_KEYS.includes(written) ? USE_SKIP : APPROVAL_KEYS.includes(written) && USE_APPROVAL;
  // A custom step is given every param, and may act on this one.
  if (remedy && type.role === "step" && !type.custom) {
    report.error(span, "dead-guard", deadGuard(written, type.type, remedy));
    return undefined;
  }
  const aliases = new Map(Object.entries(type.paramAliases ?? {}));
  const meant = nearMiss(written, [...acceptedNames(type), ...aliases.keys()]);
  const message = `${type.type} has no parameter ${quote(written)}. ${meant ? `Did you mean "${meant}"?` : advice(written, acceptedNames(type), "parameters")}`;
  if (meant === undefined || type.custom) {
    report.warning(span, "unknown-param", message);
    return type.custom ? written : undefined;
  }
  report.error(span, "unknown-param", message);
  return aliases.get(meant) ?? meant;
}

function checkPresence({ name, span, draft }: Owner, given: GivenParams, type: WorkType, report: Reporter): void {
  const place = keyOf(draft, "params") ?? span;
  const missing = [...type.params]
    .filter(([param, { required }]) => required && !given.has(param))
    .map(([param]) => quote(param));
  const problem =
    missing.length > 0
      ? `${quote(name)} lacks the required parameter${missing.length > 1 ? "s" : ""} ${listOf(missing)}`
      : type.check?.(new Set(given.keys()));
  if (!problem) return;
  report.error(
    place,
    "missing-param",
    `${problem.replace(/\.$/, "")}. ${type.type} accepts ${listOf(acceptedNames(type))}.`,
  );
}

function takeQuorumKeys(draft: StepDraft, given: GivenParams, type: WorkType, report: Reporter): void {
  for (const key of Object.keys(quorumKeys) as (keyof typeof quorumKeys)[]) {
    const [node, span] = [draft[key], keyOf(draft, key)];
    if (node === undefined) continue;
    if (type.approvalKind !== "manual") report.error(span, "dead-guard", deadGuard(key, type.type, USE_APPROVAL));
    else if (given.has(key)) report.error(span, "duplicate-key", `"${key}" is also among the params. Keep one.`);
    else given.set(key, node);
  }
}

export function readParams(owner: Owner, type: WorkType | undefined, report: Reporter): GivenParams {
  const { params } = owner.draft;
  if (!type) return params ?? new Map();
  const given: GivenParams = new Map();
  const spellings = new Map<string, string>();
  const aliases = new Map(Object.entries(type.paramAliases ?? {}));
  for (const [written, node] of params ?? []) {
    const span = params && keyOf(params, written);
    const canonical = aliases.get(written) ?? written;
    const isKnown = paramSchema(type, canonical) !== undefined;
    const name = isKnown ? canonical : unknownParam(written, span, type, report);
    if (name === undefined || (isNull(node) && !type.custom)) continue;
    const earlier = spellings.get(name);
    if (earlier && isKnown)
      report.error(span, "duplicate-key", `${quote(earlier)} and ${quote(written)} are the same parameter. Keep one.`);
    if (isKnown) spellings.set(name, written);
    if (isKnown || !earlier) given.set(name, node);
  }
  if (type.role === "step") takeQuorumKeys(owner.draft as StepDraft, given, type, report);
  // Skip this check if `params` is not a map, or is missing on an artifact: both have been reported.
  const written = keyOf(owner.draft, "params");
  if (params || (type.role === "step" && (!written || isEmpty(owner.draft)))) checkPresence(owner, given, type, report);
  return given;
}

function isEmpty(draft: object): boolean {
  return isNull(nodeOf(draft, "params"));
}
