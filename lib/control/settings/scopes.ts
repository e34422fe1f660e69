import type { Scope } from "../../plan/scope.js";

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
