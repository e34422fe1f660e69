import { NotFound } from "../../base/errors.js";
import type { SecretRef } from "../../plan/scope.js";
import type { Control } from "../control.js";
import { auditSetting } from "../events/audit.js";
import type { Actor } from "../model/event.js";
import { describeScope } from "./scopes.js";

export async function setSecret(control: Control, ref: SecretRef, value: string, actor: Actor): Promise<void> {
  await control.secrets.set(ref, value);
  await auditSetting(control, actor, `Set the secret ${ref.name} in ${describeScope(ref.scope)}`);
}

export async function deleteSecret(control: Control, ref: SecretRef, actor: Actor): Promise<void> {
  if (!(await control.secrets.delete(ref)))
    throw new NotFound(`There is no secret ${ref.name} in ${describeScope(ref.scope)}`);
  await auditSetting(control, actor, `Deleted the secret ${ref.name} in ${describeScope(ref.scope)}`);
}
