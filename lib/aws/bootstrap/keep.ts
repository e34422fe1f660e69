import { hashOf } from "../../base/hash.js";
import type { Json, JsonObject } from "../../base/json.js";
import { policyDocument } from "../policy.js";
import { GUARD_POLICY, nameOf, type Resources } from "./resources.js";
import { distinct } from "./rights.js";

// A working tree may be older than the stack, so what it lacks is not known to be unwanted.

export interface Surplus {
  /** The wanted resources, with all that only the deployed ones have. */
  resources: Resources;
  /** What only the deployed ones have, in words. */
  names: string[];
}

const KEPT_POLICY = "KeptUntilPruned";

/** The lists to which several pipelines contribute, by the type of their resource. */
const SHARED_LISTS: Record<string, { path: string[]; noun: string }> = {
  "AWS::Events::Rule": { path: ["EventPattern", "detail", "alarmName"], noun: "the forwarding of the alarm" },
  "AWS::Events::EventBusPolicy": { path: ["Statement", "Principal", "AWS"], noun: "alarms from" },
};

const listOf = (value: Json | undefined): Json[] => (Array.isArray(value) ? value : [value ?? null]);
const at = (object: JsonObject, path: string[]) =>
  path.reduce((inner, key) => (inner[key] ?? {}) as JsonObject, object);
const policiesOf = (role: JsonObject) => (role.Policies ?? []) as JsonObject[];

/** The guard follows the installation and not the working tree, so it is always replaced. */
function statementsOf(role: JsonObject): JsonObject[] {
  return policiesOf(role)
    .filter(({ PolicyName }) => PolicyName !== GUARD_POLICY)
    .flatMap((policy) => listOf(at(policy, ["PolicyDocument"]).Statement) as JsonObject[])
    .map(({ Sid: _, ...statement }) => statement);
}

/** One key for each resource on which the statement allows or denies the action. */
function rulesOf(statement: JsonObject, Action: Json): string[] {
  return listOf(statement.Resource).map((Resource) => hashOf({ ...statement, Action, Resource }));
}

function keepRights(wanted: JsonObject, deployed: JsonObject): string[] {
  const rules = new Set(
    statementsOf(wanted).flatMap((one) => listOf(one.Action).flatMap((action) => rulesOf(one, action))),
  );
  const kept = statementsOf(deployed).flatMap((statement) => {
    const lost = listOf(statement.Action).filter((action) =>
      rulesOf(statement, action).some((rule) => !rules.has(rule)),
    );
    if (lost.length === 0) return [];
    return [statement.Action === undefined ? statement : { ...statement, Action: lost }];
  });
  if (kept.length === 0) return [];
  wanted.Policies = [...policiesOf(wanted), { PolicyName: KEPT_POLICY, PolicyDocument: policyDocument(kept) }];
  return kept.map(({ Effect, Action, NotAction, Resource = "other resources" }) => {
    const actions = Action === undefined ? `all but ${listOf(NotAction).join(", ")}` : listOf(Action).join(", ");
    return `${Effect} ${actions} on ${listOf(Resource).join(", ")}, in the role ${wanted.RoleName ?? "for alarms"}`;
  });
}

/** Adds to the `wanted` properties what only the `deployed` ones have, and names it. */
function keepProperties(type: string, wanted: JsonObject, deployed: JsonObject): string[] {
  if (type === "AWS::IAM::Role") return keepRights(wanted, deployed);
  const shared = SHARED_LISTS[type];
  if (shared === undefined) return [];
  const [parent, key] = [shared.path.slice(0, -1), shared.path.at(-1) ?? ""];
  const [now, before] = [wanted, deployed].map((one) => (at(one, parent)[key] ?? []) as string[]) as [
    string[],
    string[],
  ];
  const lost = before.filter((item) => !now.includes(item));
  if (lost.length > 0) at(wanted, parent)[key] = distinct([...now, ...lost]);
  return lost.map((item) => `${shared.noun} ${item}`);
}

/** What deploying `wanted` over `deployed` would take away: resources, rights, and watched alarms. */
export function surplusOf(wanted: Resources, deployed: Resources): Surplus {
  const resources = structuredClone(wanted);
  const names = Object.entries(deployed).flatMap(([id, old]) => {
    const current = resources[id];
    if (current) return keepProperties(String(old.Type), at(current, ["Properties"]), at(old, ["Properties"]));
    resources[id] = old;
    // A bucket's policy comes and goes with its bucket.
    return old.Type === "AWS::S3::BucketPolicy" ? [] : [`${old.Type} ${nameOf(old) ?? id}`];
  });
  return { resources, names };
}
