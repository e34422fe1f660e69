import type { StrayKey } from "./yaml/conform.js";

// Keys that read as a guard. Ignoring one would run what its author meant to hold back, so each is an error.

export const CONDITION_KEYS = ["if", "unless", "condition", "only", "except", "enabled", "disabled", "skip", "skip_if"];
export const APPROVAL_KEYS = [
  "approvers",
  "min_approvals",
  "approval",
  "requires_approval",
  "require_approval",
  "manual",
];

export function deadGuard(key: string, owner: string, remedy: string): string {
  return `"${key}" would hold nothing back on ${owner}. ${remedy}`;
}

/** For `withStrayKeys`, which lets the keys that a schema does have take effect. */
export function deadGuards(keys: string[], owner: string, remedy: string): Record<string, StrayKey> {
  return Object.fromEntries(
    keys.map((key) => [key, { severity: "error", rule: "dead-guard", message: deadGuard(key, owner, remedy) }]),
  );
}
