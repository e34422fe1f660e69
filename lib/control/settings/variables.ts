import { Invalid, NotFound } from "../../base/errors.js";
import { isoTime } from "../../base/time.js";
import { blueprintScopes, type Scope } from "../../plan/scope.js";
import type { Control } from "../control.js";
import { auditSetting } from "../events/audit.js";
import type { Actor } from "../model/event.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";
import { auditFields, describeScope } from "./scopes.js";

export interface Variable {
  name: string;
  value: string;
  updatedAt: string;
}

function variableTable(control: Control, scope: Scope): Table<Variable> {
  if (scope.kind === "stage" || scope.kind === "pipeline")
    throw new Invalid("A stage's variables are its `vars`, in pipeline.yaml");
  return new Table(control, TableKeys.variables(scope));
}

/** The stored variables that a blueprint sees, the narrowest scope winning. */
export async function variablesFor(
  control: Control,
  project: string,
  environment: string | null,
): Promise<Record<string, string>> {
  const scopes = blueprintScopes(project, environment).toReversed();
  const variables = await Promise.all(scopes.map((scope) => variableTable(control, scope).all()));
  return Object.fromEntries(variables.flat().map(({ name, value }) => [name, value]));
}

export function listVariables(control: Control, scope: Scope): Promise<Variable[]> {
  return variableTable(control, scope).all();
}

export async function setVariable(
  control: Control,
  scope: Scope,
  name: string,
  value: string,
  actor: Actor,
): Promise<void> {
  await variableTable(control, scope).set(name, { name, value, updatedAt: isoTime(control.clock.now()) });
  await auditSetting(control, actor, `Set the variable ${name} in ${describeScope(scope)}`, auditFields(scope));
}

export async function deleteVariable(control: Control, scope: Scope, name: string, actor: Actor): Promise<void> {
  if (!(await variableTable(control, scope).get(name)))
    throw new NotFound(`There is no variable ${name} in ${describeScope(scope)}`);
  await variableTable(control, scope).delete(name);
  await auditSetting(control, actor, `Deleted the variable ${name} in ${describeScope(scope)}`, auditFields(scope));
}
