import { Invalid, NotFound, Refused } from "../../base/errors.js";
import { type Scope, type SecretRef, scopePath, secretPath } from "../../plan/scope.js";
import type { SecretGrant } from "../../step-kit/protocol.js";
import type { Control } from "../control.js";
import { auditSetting } from "../events/audit.js";
import type { Actor } from "../model/event.js";
import { covers, type Limit, limitText } from "../model/rights.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";
import { auditFields, describeScope } from "./scopes.js";

/** The pipeline or blueprint whose job reads a secret. */
export interface Reader {
  kind: "pipeline" | "blueprint" | "registry";
  project: string;
  name: string;
  /** The run deploys to one stage only, as the secrets port wants to know. */
  inOneStage?: boolean | undefined;
}

const limits = (control: Control) => new Table<{ name: string; to: Limit[] }>(control, TableKeys.secretLimits);

const described = ({ name, scope }: SecretRef): string => `${name} in ${describeScope(scope)}`;

function auditSecret(control: Control, actor: Actor, verb: string, ref: SecretRef, more = ""): Promise<void> {
  const summary = `${verb} the secret ${described(ref)}${more}`;
  return auditSetting(control, actor, summary, { kind: "secret", ...auditFields(ref.scope) });
}

async function storeLimit(control: Control, ref: SecretRef, to: Limit[] | null, actor: Actor): Promise<void> {
  if (ref.scope.kind === "pipeline") throw new Invalid("A pipeline's own secret needs no limit: no other can read it");
  await (to ? limits(control).set(secretPath(ref), { name: ref.name, to }) : limits(control).delete(secretPath(ref)));
  await (to
    ? auditSecret(control, actor, "Limited", ref, ` to ${to.map(limitText).join(", ")}`)
    : auditSecret(control, actor, "Opened", ref, " to all"));
}

/** A limit is stored first, so that the value is never open to others. Without one, an earlier limit stays. */
export async function setSecret(
  control: Control,
  ref: SecretRef,
  value: string,
  actor: Actor,
  limitedTo?: Limit[],
): Promise<void> {
  if (limitedTo) await storeLimit(control, ref, limitedTo, actor);
  await control.secrets.set(ref, value);
  await auditSecret(control, actor, "Set", ref);
}

/** Null opens the secret to all in its scope. */
export async function limitSecret(control: Control, ref: SecretRef, to: Limit[] | null, actor: Actor): Promise<void> {
  if (!(await control.secrets.exists(ref))) throw new NotFound(`There is no secret ${described(ref)}`);
  await storeLimit(control, ref, to, actor);
}

export async function deleteSecret(control: Control, ref: SecretRef, actor: Actor): Promise<void> {
  if (!(await control.secrets.delete(ref))) throw new NotFound(`There is no secret ${described(ref)}`);
  await limits(control).delete(secretPath(ref));
  await auditSecret(control, actor, "Deleted", ref);
}

export async function listSecrets(
  control: Control,
  scope: Scope,
): Promise<{ name: string; updatedAt: string; limitedTo?: Limit[] }[]> {
  const [secrets, limited] = await Promise.all([control.secrets.list(scope), limits(control).all(scopePath(scope))]);
  return secrets.map((secret) => ({ ...secret, limitedTo: limited.find(({ name }) => name === secret.name)?.to }));
}

/** What a reader gets for a secret that its plan names: its own if it has one, else the shared one if it may. */
async function resolve(control: Control, reader: Reader, ref: SecretRef): Promise<SecretRef | undefined> {
  if (reader.kind === "pipeline") {
    const stage = ref.scope.kind === "stage" ? ref.scope.stage : undefined;
    const own: SecretRef = {
      name: ref.name,
      scope: { kind: "pipeline", project: reader.project, pipeline: reader.name, stage },
    };
    if (await control.secrets.exists(own)) return own;
  }
  const limit = await limits(control).get(secretPath(ref));
  return limit === undefined || limit.to.some((to) => covers(to, reader)) ? ref : undefined;
}

/** Whether a name gives both readers the very same secret. */
export async function sharesSecret(control: Control, readers: [Reader, Reader], named: SecretRef): Promise<boolean> {
  return (await Promise.all(readers.map((reader) => resolve(control, reader, named)))).every((ref) => ref === named);
}

export async function canReadSecret(control: Control, reader: Reader, named: SecretRef): Promise<boolean> {
  const ref = await resolve(control, reader, named);
  return ref !== undefined && (ref !== named || (await control.secrets.exists(ref, reader.inOneStage)));
}

/** A grant for exactly the secrets that the reader gets, under the names that its plan uses. */
export async function grantSecrets(
  control: Control,
  reader: Reader,
  named: SecretRef[],
  jobId: string,
): Promise<SecretGrant> {
  const pairs = await Promise.all(
    named.map(async (name) => {
      const ref = await resolve(control, reader, name);
      if (!ref) throw new Refused(`The secret ${described(name)} is limited to others than ${reader.name}`);
      return { name, ref };
    }),
  );
  const grant = await control.secrets.grant(
    pairs.map(({ ref }) => ref),
    jobId,
    reader.inOneStage,
  );
  const names = new Map(pairs.map(({ name, ref }) => [secretPath(ref), secretPath(name)]));
  const renamed = (byPath: Record<string, string>) =>
    Object.fromEntries(Object.entries(byPath).map(([path, value]) => [names.get(path) ?? path, value]));
  return grant.kind === "values"
    ? { ...grant, values: renamed(grant.values) }
    : { ...grant, batches: grant.batches.map((batch) => ({ ...batch, secretIds: renamed(batch.secretIds) })) };
}
