import { randomKey, sha256 } from "../../base/hash.js";
import type { CallingPhase, JobRecord, JobRef } from "../model/job.js";
import { type JobInRun, moveJob } from "./job.js";

/** Gives a ticket for the job's next call, or undefined if the job has moved on. Only its hash is stored. */
export async function issueTicket(
  jobInRun: JobInRun,
  record: JobRecord<CallingPhase>,
  agent?: string,
): Promise<string | undefined> {
  const { run, stage, job } = jobInRun.ref;
  const ticket = `${run}.${stage}.${job}.${randomKey()}`;
  const runner = { ticket: sha256(ticket), issuedAt: jobInRun.control.clock.now(), agent };
  return (await moveJob(jobInRun, record, { phase: { ...record.phase, runner, delay: undefined } }))
    ? ticket
    : undefined;
}

export function jobOfTicket(ticket: string): JobRef | undefined {
  const [, run, stage, job] = /^([a-z0-9-]{1,40})\.(\d{1,6})\.(\d{1,6})\.[0-9a-f]+$/.exec(ticket) ?? [];
  return run === undefined ? undefined : { run, stage: Number(stage), job: Number(job) };
}
