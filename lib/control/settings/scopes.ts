import type { Scope } from "../../plan/scope.js";
import type { Control } from "../control.js";
import { audit } from "../events/audit.js";
import type { Actor } from "../model/event.js";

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

export function auditSetting(control: Control, actor: Actor, did: string, scope: Scope): Promise<void> {
  return audit(control, { type: "setting_changed", actor, summary: `${did} in ${describeScope(scope)}` });
}
