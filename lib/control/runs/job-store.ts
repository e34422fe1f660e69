import type { Control } from "../control.js";
import {
  type ApprovalRequest,
  type CallingPhase,
  type JobEnding,
  type JobPhase,
  type JobRecord,
  type JobRef,
  type JobResult,
  type MachineContact,
  type Runner,
  type RunnerCall,
  statusOf,
} from "../model/job.js";
import type { JobStatus, Waiting } from "../model/views.js";
import { jobId } from "../store/ids.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";

type CallTerms = Pick<RunnerCall, "deadline" | "leftMs" | "awaitsAgent">;

/** A job's record as it is stored: flat, with the phase implied by the fields that are present. */
interface StoredJob
  extends Omit<JobRecord, "phase" | "machine">,
    Omit<MachineContact, "answered">,
    Omit<JobResult, "status">,
    CallTerms,
    Pick<Runner, "handle" | "heardAt"> {
  status: JobStatus;
  /** The stored name of `MachineContact.answered`. */
  passed?: boolean;
  approval?: ApprovalRequest;
  waiting?: Waiting;
  call?: Omit<RunnerCall, keyof CallTerms>;
  runner?: Omit<Runner, "handle" | "heardAt">;
  queued?: CallingPhase["queued"];
  ending?: JobEnding;
}

function readPhase(stored: StoredJob): JobPhase {
  const { status, error, approval: request, waiting, handle, heardAt, deadline, leftMs, awaitsAgent } = stored;
  const call = stored.call && { ...stored.call, deadline, leftMs, awaitsAgent };
  if (status !== "queued" && status !== "running" && status !== "waiting") {
    const { blocked, outputs, artifact, mocked, reused, endedAt } = stored;
    const result = { status, error, blocked, outputs, artifact, mocked, reused, endedAt };
    return { kind: "ended", result, request, call, handle };
  }
  if (request && waiting) return { kind: "waiting", request, waiting, call };
  if (call === undefined) return { kind: "pending" };
  const runner = stored.runner && { ...stored.runner, handle, heardAt };
  return { kind: "calling", call, runner, delay: error, queued: stored.queued, ending: stored.ending };
}

function flatCall(whole: RunnerCall | undefined): Partial<StoredJob> {
  if (whole === undefined) return {};
  const { deadline, leftMs, awaitsAgent, ...call } = whole;
  return { call, deadline, leftMs, awaitsAgent };
}

function flatPhase(phase: JobPhase): Partial<StoredJob> {
  switch (phase.kind) {
    case "pending":
      return {};
    case "waiting":
      return { ...flatCall(phase.call), approval: phase.request, waiting: phase.waiting };
    case "ended":
      return { ...flatCall(phase.call), ...phase.result, approval: phase.request, handle: phase.handle };
    case "calling": {
      const calling = { ...flatCall(phase.call), error: phase.delay, queued: phase.queued, ending: phase.ending };
      if (phase.runner === undefined) return calling;
      const { handle, heardAt, ...runner } = phase.runner;
      return { ...calling, runner, handle, heardAt };
    }
  }
}

function fromStored(stored: StoredJob): JobRecord {
  const { stage, job, turn, startedAt, steps, reported, reached, tokens, joinTokens, passed } = stored;
  const machine = { reached, tokens, joinTokens, answered: passed };
  return { stage, job, turn, startedAt, steps, reported, machine, phase: readPhase(stored) };
}

function toStored(record: JobRecord): StoredJob {
  const { phase, machine, ...facts } = record;
  const { answered, ...contact } = machine;
  return { ...facts, ...contact, passed: answered, ...flatPhase(phase), status: statusOf(record) };
}

const jobTable = (control: Control, run: string): Table<StoredJob> => new Table(control, TableKeys.ofRun(run, "job/"));

export async function readJob(control: Control, ref: JobRef): Promise<JobRecord | undefined> {
  const stored = await jobTable(control, ref.run).get(jobId(ref));
  return stored && fromStored(stored);
}

export async function jobsOfRun(control: Control, run: string): Promise<JobRecord[]> {
  return (await jobTable(control, run).all()).map(fromStored);
}

export async function jobsOfStage(control: Control, run: string, stage: number): Promise<JobRecord[]> {
  return (await jobTable(control, run).all(`${stage}.`)).map(fromStored);
}

export async function createJob(control: Control, run: string, record: JobRecord): Promise<void> {
  await jobTable(control, run).create(jobId(record), toStored(record));
}

/** Applies the patch that `change` returns. To change a running job's phase, use `moveJob`, which detects races. */
export async function updateJob(
  control: Control,
  ref: JobRef,
  change: (record: JobRecord) => Partial<JobRecord> | undefined,
): Promise<JobRecord | undefined> {
  const written = await jobTable(control, ref.run).update(jobId(ref), (stored) => {
    const record = fromStored(stored ?? { stage: ref.stage, job: ref.job, turn: 0, status: "queued" });
    const patch = change(record);
    return patch && toStored({ ...record, ...patch });
  });
  return written && fromStored(written);
}
