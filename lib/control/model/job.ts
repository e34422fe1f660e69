import type { Value } from "../../plan/value.js";
import type { Assignment, StepReport, StoredFile } from "../../step-kit/protocol.js";
import type { Tokens } from "./run.js";
import type { ApprovalView, JobStatus, Waiting } from "./views.js";

export interface JobRef {
  run: string;
  stage: number;
  job: number;
}

export type ApprovalRequest = Pick<ApprovalView, "id" | "kind" | "title" | "detail" | "requestedAt" | "rules"> & {
  /** When a bake ends, or a release's request expires. */
  endsAt?: number;
};

export interface JobEnding {
  status: "succeeded" | "failed" | "skipped" | "cancelled";
  error?: string;
}

export interface JobResult extends JobEnding {
  /** Skipped because of a failure, not by choice. */
  blocked?: boolean;
  outputs?: Record<string, Value>;
  artifact?: StoredFile;
  mocked?: boolean;
  reused?: boolean;
  endedAt?: string;
}

/** One piece of work for a runner. A step that polls, asks for approval or is retried takes several. */
export interface RunnerCall {
  number: number;
  phase: Assignment["phase"];
  notBefore: number;
  /** How many attempts at the job have failed before this one. */
  failedAttempts?: number;
  /** A sealed `Value`. */
  state?: string;
  approverId?: string;
  /** When the step's time is up. */
  deadline?: number;
  /** The time left of the step's timeout, which is paused during an approval. */
  leftMs?: number;
  /** The job is in the agents' queue. */
  awaitsAgent?: boolean;
}

/** Whoever was given a call's ticket. */
export interface Runner {
  /** The ticket's hash. */
  ticket: string;
  issuedAt: number;
  /** The hash of the key that claimed the ticket. */
  key?: string;
  agent?: string;
  /** Only the runner of `handle` may claim the ticket. Version 0.1.0 set no such flag, and its runners have no proof. */
  mustProve?: boolean;
  /** The compute port's name for the runner. */
  handle?: string;
  /** The runner was started for an earlier job. */
  reused?: boolean;
  heardAt?: number;
}

export interface CallingPhase {
  kind: "calling";
  call: RunnerCall;
  runner?: Runner;
  /** Why no runner works on the call yet. */
  delay?: string;
  /** Since when the call has been asking for a runner in vain, and how many ended before they could claim it. */
  queued?: { since: number; falseStarts: number };
  /** How the job ends once this call, an `abort`, is over. */
  ending?: JobEnding;
}

export interface WaitingPhase {
  kind: "waiting";
  request: ApprovalRequest;
  waiting: Waiting;
  /** The call that follows an approval. A bake and a manual approval have none. */
  call?: RunnerCall;
}

/** Also keeps the request, call and runner that were open when the job ended, so that they can be cleaned up. */
export interface EndedPhase {
  kind: "ended";
  result: JobResult;
  request?: ApprovalRequest;
  call?: RunnerCall;
  handle?: string;
}

export type JobPhase = { kind: "pending" } | CallingPhase | WaitingPhase | EndedPhase;

/** Where the state machine stands with a job. */
export interface MachineContact {
  /** The machine has reached the job. A result carried over from another run is stored before that. */
  reached?: boolean;
  tokens?: Tokens;
  joinTokens?: Tokens;
  /** All that follows from the job's end is done, and the machine has been told. */
  answered?: boolean;
}

export interface JobRecord<Phase extends JobPhase = JobPhase> {
  stage: number;
  job: number;
  /** Counts the changes of phase, so that only one of two racing handlers makes each. */
  turn: number;
  phase: Phase;
  machine: MachineContact;
  startedAt?: string;
  steps?: StepReport[];
  /** The ticket hash of the last call that reported, so that a repeated report is no error. */
  reported?: string;
}

export function inPhase<Kind extends JobPhase["kind"]>(
  record: JobRecord | undefined,
  kind: Kind,
): record is JobRecord<Extract<JobPhase, { kind: Kind }>> {
  return record?.phase.kind === kind;
}

export function resultOf(record: JobRecord | undefined): JobResult | undefined {
  return inPhase(record, "ended") ? record.phase.result : undefined;
}

export function runnerOf(record: JobRecord | undefined): Runner | undefined {
  return inPhase(record, "calling") ? record.phase.runner : undefined;
}

export function statusOf({ phase, startedAt }: JobRecord): JobStatus {
  if (phase.kind === "ended") return phase.result.status;
  if (phase.kind === "waiting") return "waiting";
  return phase.kind === "calling" && startedAt !== undefined ? "running" : "queued";
}

/** The machine has come to the job, and the job has not ended. */
export function isOpen({ machine, phase }: JobRecord): boolean {
  return machine.reached === true && phase.kind !== "ended";
}

/** A record for a job that has its result before its run starts. */
export function carriedJob(stage: number, job: number, result: JobResult): JobRecord {
  return { stage, job, turn: 0, machine: {}, phase: { kind: "ended", result } };
}
