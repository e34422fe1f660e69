// What the machines send to the orchestrator function, and what they expect back. Running executions keep sending
// these payloads after an upgrade, so they only ever gain optional fields.

/** An operation with a `token` is answered through the token, and the others by the function's result. */
export type MachineRequest =
  /** Waits for the review of a definition, a release's turn or a concurrency group. Answers a `GateAnswer`. */
  | { op: "admit"; run: string; token: string }
  /** Waits for the stage's lock and blockers. Answers a `GateAnswer`. */
  | { op: "enter"; run: string; stage: number; token: string }
  /** Judges the stage, however its execution ended, and frees it. Returns a `GateAnswer`: `run` or `stop`. */
  | { op: "leave"; run: string; stage: number }
  /** Always the run's last state. */
  | { op: "finish"; run: string }
  /** Answers `{}` once all of the job's prerequisites have ended. For edges that Parallel cannot express. */
  | { op: "join"; run: string; stage: number; job: number; token: string }
  /** Runs, skips or reuses the job, and answers `{}` when it has ended, in whatever way. */
  | { op: "job"; run: string; stage: number; job: number; token: string }
  /** The job's `join` or `job` state failed beyond its retries. Ends the job, so that nothing waits for it. */
  | { op: "fault"; run: string; stage: number; job: number }
  /** A wait is over. Answers a `WakeAnswer`. */
  | { op: "wake"; run: string; timer: string; turn: number; token: string };

/** `skip` leaves one stage out and goes on to the next. */
export type GateAnswer = { next: "run" | "skip" | "stop" };

export type RunInput = { run: string };

/** The wait machine sleeps `seconds`, calls `wake`, and loops while the answer is `wait`. */
export type WaitInput = { run: string; timer: string; turn: number; seconds: number };
export type WakeAnswer = ({ next: "wait" } & WaitInput) | { next: "end" };

/** The orchestrator ends a wait execution after this many turns and starts another, before the history fills. */
export const TURNS_PER_EXECUTION = 1000;

export interface MachineHost {
  orchestratorArn: string;
  /** Starts every machine's name. */
  namePrefix: string;
  /** A machine's ARN is this prefix followed by the machine's name. */
  arnPrefix: string;
  /** Goes into each name's hash, because creating a machine again ignores a changed role. */
  roleArn: string;
}
