import { sha256 } from "../base/hash.js";
import { type Job, type Stage, StepTypes, valuesOf } from "./plan.js";
import { secretPath } from "./scope.js";
import { partsOf, type Value } from "./value.js";

// Which job may run on the runner that another has used. The control plane and the cost estimate both ask here.

/** Whether a stage in which nothing fails passes the job without running it. */
export function isPassedOver({ skip, mock, when }: Job): boolean {
  return skip !== undefined || mock !== undefined || when === "on_failure";
}

/** The job's direct prerequisites, each one that is passed over replaced by its own. */
export function awaitedBy({ jobs }: Stage, number: number): number[] {
  const seen = new Set(jobs[number]?.after);
  const awaited: number[] = [];
  for (const earlier of seen) {
    const job = jobs[earlier];
    if (job && isPassedOver(job)) for (const next of job.after) seen.add(next);
    else awaited.push(earlier);
  }
  return awaited;
}

function secretsIn(values: Value[]): string[] {
  return values.flatMap(partsOf).flatMap((part) => {
    if (part.kind === "secret") return `secret ${secretPath(part.ref)}`;
    return part.kind === "sealed" ? `sealed ${sha256(part.ciphertext)}` : [];
  });
}

/** What a job is trusted with, beyond the role and the repository that every job of its stage gets. */
function trustOf({ work }: Job): string[] {
  const trust = secretsIn(valuesOf(work));
  if (work.kind === "shell") return trust;
  if (work.registry) trust.push(`registry ${work.registry.blob}`);
  if (work.type === StepTypes.terraform) trust.push(`state ${JSON.stringify(work.params.state_key)}`);
  if (work.produces || work.mirrorsTo) trust.push(`artifact ${JSON.stringify(work.produces ?? work.mirrorsTo)}`);
  return trust;
}

function machineOf({ placement: { compute, size, architecture, toolchains } }: Job): string {
  return JSON.stringify([compute, size, architecture, toolchains]);
}

/**
 * A job can tamper with its runner, so `next` may follow only if it brings nothing that `last` did not have.
 * `produced` are the outputs of `last`, whose secrets it had too.
 */
export function mayFollow(last: Job, next: Job, produced: Value[] = []): boolean {
  const had = new Set([...trustOf(last), ...secretsIn(produced)]);
  return machineOf(last) === machineOf(next) && trustOf(next).every((item) => had.has(item));
}
