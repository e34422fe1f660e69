import { UserError } from "../../base/errors.js";
import { sha256 } from "../../base/hash.js";
import { MINUTE } from "../../base/time.js";
import type { Job } from "../../plan/plan.js";
import { awaitedBy, isPassedOver, mayFollow } from "../../plan/runner-sharing.js";
import type { NextTicket, Pass } from "../../step-kit/protocol.js";
import type { Control } from "../control.js";
import { type CallingPhase, type JobRecord, resultOf, runnerOf } from "../model/job.js";
import { readJob } from "../runs/job-store.js";
import { entryAt } from "../runs/runs.js";
import { jobId } from "../store/ids.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";
import { type JobInRun, moveJob } from "./job.js";
import { filledParams } from "./outputs.js";
import { followingTicket, jobOfTicket, runnerWith } from "./ticket.js";

// A runner whose job has succeeded stands by for a job that is about to start. Losing it costs only a cold start.

interface Spare {
  /** The hash of the key that claimed the runner's last ticket. */
  key: string;
  handle: string;
  until: number;
  /** By number, the jobs that may take the runner, each with the hash of the ticket that it would get. */
  tickets: Record<string, string>;
  /** Written once: the job that took the runner, or `nobody` when the runner was sent away. */
  takenBy?: number | "nobody";
}

/** How long a runner waits for a job, and a job for that runner's claim. A new runner takes about as long to start. */
export const STAND_BY_MS = MINUTE;
/** Only one job gets the runner, so a wide fork need not be read whole. */
const MAX_CANDIDATES = 8;

/** By the id of the runner's last job. */
const spares = (control: Control, run: string): Table<Spare> => new Table(control, TableKeys.ofRun(run, "spare/"));

/** Whether the job has yet to ask for its first runner. A job that has had to ask again gets a new one. */
function wantsFirstRunner(record: JobRecord | undefined): boolean {
  if (record === undefined || record.phase.kind === "pending") return true;
  const { phase } = record;
  return phase.kind === "calling" && phase.call.number === 0 && !phase.runner && !phase.queued;
}

async function isAboutToStart({ control, ref, stage }: JobInRun, job: number): Promise<boolean> {
  for (const awaited of awaitedBy(stage, job))
    if (!resultOf(await readJob(control, { ...ref, job: awaited }))) return false;
  return wantsFirstRunner(await readJob(control, { ...ref, job }));
}

/** The job with the outputs that it reads, which can hold secrets. Undefined if one of them is missing. */
async function withOutputs(jobInRun: JobInRun, number: number): Promise<Job | undefined> {
  const job = entryAt(jobInRun.stage.jobs, number);
  if (job.work.kind === "shell") return job;
  try {
    const params = await filledParams({ ...jobInRun, ref: { ...jobInRun.ref, job: number }, job }, job.work);
    return { ...job, work: { ...job.work, params } };
  } catch (error) {
    if (error instanceof UserError) return undefined;
    throw error;
  }
}

async function followersOf(jobInRun: JobInRun): Promise<number[]> {
  const { control, ref, stage } = jobInRun;
  const successors = [...stage.jobs.entries()].filter(
    ([number, job]) =>
      !isPassedOver(job) && control.compute.accepts(job.placement) && awaitedBy(stage, number).includes(ref.job),
  );
  const result = successors.length > 0 ? resultOf(await readJob(control, ref)) : undefined;
  const last = result?.status === "succeeded" && (await withOutputs(jobInRun, ref.job));
  if (!last) return [];
  const produced = Object.values(result?.outputs ?? {});
  const followers: number[] = [];
  for (const [number] of successors.filter(([, job]) => mayFollow(last, job, produced)).slice(0, MAX_CANDIDATES)) {
    const next = (await isAboutToStart(jobInRun, number)) && (await withOutputs(jobInRun, number));
    if (next && mayFollow(last, next, produced)) followers.push(number);
  }
  return followers;
}

/** Call once the runner's result is recorded, and before the machine hears of it and goes on to the next job. */
export async function offerRunner(jobInRun: JobInRun, pass: Pass, handle: string | undefined): Promise<void> {
  const { control, ref, job } = jobInRun;
  if (handle === undefined || !control.compute.canGoOn?.(job.placement)) return;
  const followers = await followersOf(jobInRun);
  if (followers.length === 0) return;
  const tickets = followers.map((number) => [number, sha256(followingTicket(pass, { ...ref, job: number }))]);
  await spares(control, ref.run).create(jobId(ref), {
    key: sha256(pass.key),
    handle,
    until: control.clock.now() + STAND_BY_MS,
    tickets: Object.fromEntries(tickets),
  });
}

/** Gives the job a runner that stands by for it, if there is one. Returns whether the job's state has changed. */
export async function takeSpare(jobInRun: JobInRun, record: JobRecord<CallingPhase>): Promise<boolean> {
  const { control, ref, stage, job } = jobInRun;
  if (!wantsFirstRunner(record) || !control.compute.canGoOn?.(job.placement)) return false;
  const table = spares(control, ref.run);
  const isFree = ({ takenBy = ref.job, until }: Spare) => takenBy === ref.job && control.clock.now() < until;
  for (const awaited of awaitedBy(stage, ref.job)) {
    const id = jobId({ ...ref, job: awaited });
    const spare = await table.get(id);
    const ticket = spare?.tickets[ref.job];
    if (!spare || !ticket || !isFree(spare)) continue;
    // If the runner cannot be looked at, try it anyway: a ticket that nobody claims is withdrawn.
    const seen = await control.compute.inspect(spare.handle).catch(() => undefined);
    if (seen?.state === "gone") continue;
    if (!(await table.update(id, (now) => (now && isFree(now) ? { ...now, takenBy: ref.job } : undefined)))) continue;
    const runner = { ...runnerWith(jobInRun, ticket), handle: spare.handle, reused: true };
    await moveJob(jobInRun, record, { phase: { ...record.phase, runner } });
    return true;
  }
  return false;
}

/** Answers a runner that has finished the job of `pass`. */
export async function nextTicket(control: Control, pass: Pass): Promise<NextTicket> {
  const ref = jobOfTicket(pass.ticket);
  const spare = ref && (await spares(control, ref.run).get(jobId(ref)));
  if (!ref || spare?.key !== sha256(pass.key) || spare.takenBy === "nobody") return { kind: "none" };

  for (const job of spare.takenBy === undefined ? Object.keys(spare.tickets).map(Number) : [spare.takenBy]) {
    const record = await readJob(control, { ...ref, job });
    const ticket = followingTicket(pass, { ...ref, job });
    if (runnerOf(record)?.ticket === sha256(ticket)) return { kind: "ticket", ticket };
    if (wantsFirstRunner(record) && control.clock.now() < spare.until) return { kind: "wait" };
  }
  if (spare.takenBy !== undefined) return { kind: "none" };
  // A job may be taking the runner at this moment, so the answer is that of whoever writes first.
  await spares(control, ref.run).update(jobId(ref), (now) =>
    now && now.takenBy === undefined ? { ...now, takenBy: "nobody" } : undefined,
  );
  return nextTicket(control, pass);
}
