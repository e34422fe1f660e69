import type { Organization } from "../language/types.js";
import type { StepSpec } from "../plan/catalog.js";
import type { Connections } from "./integrations.js";
import type { Ports } from "./ports.js";

export interface Settings {
  organization: Organization;
  terraformStateBucket: string;
  /** The dashboard's address with no final slash, for links; null where nothing serves it. */
  dashboardUrl: string | null;
  approvalDays: number;
  /** Ended runs and their logs are deleted after this long, unless a stage can still roll back to them. */
  retentionDays: number;
  /** Bakes, windows and poll delays pass at once. */
  skipWaits: boolean;
  /** Whether a run stands still when the process that executes it dies. */
  runsCanSuspend?: boolean;
  heartbeatMs: number;
  /** A runner that has been silent for this long is lost. */
  runnerSilenceMs: number;
  /** A container waits out a poll delay of up to this many seconds itself. After a longer delay, a new one starts. */
  inlinePollSeconds: number;
}

/** The first argument of every operation of the control plane. */
export interface Control extends Ports {
  settings: Settings;
  /** The built-in step types. */
  steps: readonly StepSpec[];
  integrations?: Connections;
}
