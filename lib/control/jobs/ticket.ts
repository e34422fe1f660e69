import { Forbidden, Refused } from "../../base/errors.js";
import { randomKey, sha256 } from "../../base/hash.js";
import { SECOND } from "../../base/time.js";
import type { Pass } from "../../step-kit/protocol.js";
import { type CallingPhase, type JobRecord, type JobRef, type Runner, runnerOf } from "../model/job.js";
import { readJob } from "../runs/job-store.js";
import { type JobInRun, moveJob } from "./job.js";

/** How long a claim waits for the start of its runner to be recorded. */
const HANDLE_WAIT_MS = 10 * SECOND;

export const deadPass = (): Forbidden =>
  new Forbidden("This ticket is unknown, was claimed by another runner, or its job has ended");

const ticketFor = ({ run, stage, job }: JobRef, secret: string): string => `${run}.${stage}.${job}.${secret}`;

/** The ticket that the holder of `pass` would get for another job. Asking again gives the same, with nothing stored. */
export function followingTicket(pass: Pass, ref: JobRef): string {
  return ticketFor(ref, sha256(JSON.stringify(["next", pass.ticket, pass.key])));
}

export function runnerWith({ control: { clock, compute }, job }: JobInRun, ticketHash: string, agent?: string): Runner {
  const mustProve = (agent === undefined && compute.identities?.areNeededFor(job.placement)) || undefined;
  return { ticket: ticketHash, issuedAt: clock.now(), agent, mustProve };
}

/** Gives a ticket for the job's next call, or undefined if the job has moved on. Only its hash is stored. */
export async function issueTicket(
  jobInRun: JobInRun,
  record: JobRecord<CallingPhase>,
  agent?: string,
): Promise<string | undefined> {
  const ticket = ticketFor(jobInRun.ref, randomKey());
  const runner = runnerWith(jobInRun, sha256(ticket), agent);
  return (await moveJob(jobInRun, record, { phase: { ...record.phase, runner, delay: undefined } }))
    ? ticket
    : undefined;
}

export function jobOfTicket(ticket: string): JobRef | undefined {
  const [, run, stage, job] = /^([a-z0-9-]{1,40})\.(\d{1,6})\.(\d{1,6})\.[0-9a-f]+$/.exec(ticket) ?? [];
  return run === undefined ? undefined : { run, stage: Number(stage), job: Number(job) };
}

/** Throws `Refused` unless a first claim comes from the runner that was started for the ticket. Changes nothing. */
export async function checkClaimant({ control, ref }: JobInRun, runner: Runner, pass: Pass, proof?: string) {
  const { clock, compute } = control;
  if (!runner.mustProve || !compute.identities) return;
  if (!proof)
    throw new Refused(
      "Only the runner that was started for this ticket may claim it, and the claim has no proof of identity",
    );
  const deadline = clock.now() + HANDLE_WAIT_MS;
  let { handle } = runner;
  while (handle === undefined) {
    // No refusal, so that the runner asks again until its start is recorded or its ticket is replaced.
    if (clock.now() >= deadline) throw new Error(`The start of a runner for run ${ref.run} is not on record yet`);
    await clock.sleep(SECOND / 4);
    const current = runnerOf(await readJob(control, ref));
    if (current?.ticket !== runner.ticket) throw deadPass();
    handle = current.handle;
  }
  await compute.identities.check(handle, pass, proof);
}
