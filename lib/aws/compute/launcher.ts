import type { Compute, ComputeRequest } from "../../control/ports.js";

export type RunnerState = Awaited<ReturnType<Compute["inspect"]>>;

/** One AWS service that can start a runner. */
export interface Launcher {
  start(request: ComputeRequest): Promise<{ id: string } | { busy: string }>;
  /** Undefined where the service does not know the runner: not yet, or not any more. */
  inspect(id: string, ageMs: number): Promise<RunnerState | undefined>;
  stop(id: string): Promise<void>;
  /** The name that the service gives a runner's session in its role. Absent where the service shows nobody the ticket. */
  sessionName?(id: string): string;
}
