import { messageOf } from "../../base/errors.js";
import type { Connection } from "../admin/connection.js";

export interface Finding {
  check: string;
  /** A `warning` slows or narrows Slipway; a `problem` stops deployments. */
  status: "ok" | "warning" | "problem";
  message: string;
  fix?: string;
}

export type CheckResult = Omit<Finding, "check">;
export type Check = (connection: Connection) => Promise<CheckResult | Finding[]>;

export const ok = (message: string): CheckResult => ({ status: "ok", message });
export const warning = (message: string, fix: string): CheckResult => ({ status: "warning", message, fix });
export const problem = (message: string, fix: string): CheckResult => ({ status: "problem", message, fix });

/** A check that throws becomes a warning, so that the others still count. */
export function unchecked(error: unknown): CheckResult {
  return warning(
    `Could not be checked: ${messageOf(error)}`,
    "Run this again with an administrator's credentials for the CI/CD account.",
  );
}
