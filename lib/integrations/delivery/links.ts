import { Refused } from "../../base/errors.js";
import type { Control } from "../../control/control.js";

/** Undefined where nothing serves the dashboard. */
export function pageUrl({ settings }: Control, section: "runs" | "approvals", id: string): string | undefined {
  return settings.dashboardUrl === null ? undefined : `${settings.dashboardUrl}/${section}/${encodeURIComponent(id)}`;
}

/** The address at which other services reach this installation. */
export function publicUrl({ settings }: Control): string {
  if (settings.dashboardUrl === null) throw new Refused("This needs an installation: name one with --server URL.");
  return settings.dashboardUrl;
}
