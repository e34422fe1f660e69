import type { Scope } from "../../plan/scope.js";
import type { AuditEvent } from "../model/event.js";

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
    case "pipeline":
      return `${scope.stage ? `the stage ${scope.stage} of ` : ""}the pipeline ${scope.pipeline} of ${scope.project}`;
  }
}

/** The fields by which the audit log finds a change in this scope. */
export function auditFields(scope: Scope): Pick<AuditEvent, "project" | "name" | "stage" | "environment"> {
  const { kind: _kind, pipeline: name, ...place } = { pipeline: undefined, ...scope };
  return { ...place, name };
}
