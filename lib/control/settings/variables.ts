import { blueprintScopes, type Scope, scopePath } from "../../plan/scope.js";
import type { Control } from "../control.js";
import { Table } from "../store/table.js";

export interface Variable {
  name: string;
  value: string;
  updatedAt: string;
}

export const variableTable = (control: Control, scope: Scope): Table<Variable> =>
  new Table(control, "variables", scopePath(scope));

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

export function describeScope(scope: Scope): string {
  switch (scope.kind) {
    case "global":
      return "the global scope";
    case "stage":
      return `the stage ${scope.stage}`;
    case "project":
      return `the project ${scope.project}`;
    case "environment":
      return `the environment ${scope.environment} of ${scope.project}`;
  }
}
