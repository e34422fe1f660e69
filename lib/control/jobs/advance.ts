import { retireRequest, showPendingRequests } from "../approvals/requests.js";
import type { Control } from "../control.js";
import { auditRun } from "../events/audit.js";
import { SYSTEM } from "../model/event.js";
import { type EndedPhase, inPhase, type JobEnding, type JobRecord, type JobRef } from "../model/job.js";
import { jobsOfStage, readJob, updateJob } from "../runs/job-store.js";
import { answerAll } from "../runs/task-tokens.js";
import { clearTimer } from "../runs/timers.js";
import { jobId } from "../store/ids.js";
import { withdrawFromAgents } from "./agent-queue.js";
import { beginJob } from "./begin.js";
import { keepProducts } from "./builds.js";
import { type AdvancedBy, followCall } from "./calls.js";
import { endJob, haltStage, type JobInRun, locateJob } from "./job.js";
import { followApproval } from "./waiting.js";

/**
 * Looks at a job's stored state and does whatever is due. Every event writes its fact and then calls this, so an
 * event that comes twice is harmless, and the reconciler makes up for one that never comes.
 */
export async function advanceJob(control: Control, ref: JobRef, advancedBy: AdvancedBy): Promise<void> {
  for (;;) {
    // Read the job before the run: a concurrent cancel or halt then either finds this job or is seen here.
    const record = await readJob(control, ref);
    if (!record?.machine.reached || record.machine.answered) return;
    const jobInRun = await locateJob(control, ref);
    if (inPhase(record, "ended")) return settleJob(jobInRun, record);

    if (inPhase(record, "waiting")) {
      if (!(await followApproval(jobInRun, record))) return;
    } else if (inPhase(record, "calling")) {
      if (!(await followCall(jobInRun, record, advancedBy))) return;
    } else await beginJob(jobInRun, record);
  }
}

export async function advanceStageJobs(
  control: Control,
  run: string,
  stage: number,
  advancedBy: AdvancedBy,
): Promise<void> {
  for (const { job, machine } of await jobsOfStage(control, run, stage)) {
    const { reached, answered, joinTokens } = machine;
    if (reached && !answered) await advanceJob(control, { run, stage, job }, advancedBy);
    else if (!reached && joinTokens && advancedBy === "reconciler")
      await releaseJoin(await locateJob(control, { run, stage, job }));
  }
}

/** Ends a job in any phase. Its runner's pass stops being valid. */
export async function forceJobEnd(control: Control, ref: JobRef, ending: JobEnding): Promise<void> {
  const jobInRun = await locateJob(control, ref);
  for (let ended = false; !ended; ) {
    const record = await updateJob(control, ref, ({ machine }) => ({ machine: { ...machine, reached: true } }));
    ended = record === undefined || record.phase.kind === "ended" || (await endJob(jobInRun, record, ending));
  }
  await advanceJob(control, ref, "other");
}

/** Lets the machine go on to a job if it waits at the job's join and all the prerequisites have ended. */
export async function releaseJoin({ control, ref, stage }: JobInRun, job: number = ref.job): Promise<void> {
  const { joinTokens, reached } = (await readJob(control, { ...ref, job }))?.machine ?? {};
  if (joinTokens === undefined || reached) return;
  for (const number of stage.jobs[job]?.after ?? []) {
    const needed = await readJob(control, { ...ref, job: number });
    if (!needed?.machine.reached || needed.phase.kind !== "ended") return;
  }
  await answerAll(control, joinTokens, {});
}

async function stopSiblings(jobInRun: JobInRun): Promise<void> {
  const { control, ref, job } = jobInRun;
  await haltStage(jobInRun, job.name);
  for (const sibling of await jobsOfStage(control, ref.run, ref.stage)) {
    if (sibling.phase.kind !== "ended") await advanceJob(control, { ...ref, job: sibling.job }, "other");
  }
}

/** Does the work that follows a job's end. The machine is answered last, so the run cannot move on too early. */
async function settleJob(jobInRun: JobInRun, { phase, machine }: JobRecord<EndedPhase>): Promise<void> {
  const { control, ref, run, stage, job } = jobInRun;
  const { result, request, call, handle } = phase;
  const { status } = result;
  await keepProducts(jobInRun, result);
  if (request) {
    await retireRequest(control, run, request.id);
    await showPendingRequests(control, run.id);
  }
  if (request || call) await clearTimer(control, run.id, jobId(ref));
  if (call?.awaitsAgent) await withdrawFromAgents(control, ref);
  if (handle) await control.compute.stop(handle);
  if (status === "failed" && stage.onFailure === "halt" && !job.allowFailure) await stopSiblings(jobInRun);

  await auditRun(control, run, {
    type: `job_${status}`,
    actor: SYSTEM,
    at: result.endedAt,
    stage: stage.name ?? undefined,
    job: jobId(ref),
    summary: `${job.name} ${status === "skipped" || status === "cancelled" ? `was ${status}` : status}`,
    reason: result.error,
  });

  for (const [number, other] of stage.jobs.entries())
    if (other.after.includes(ref.job)) await releaseJoin(jobInRun, number);
  await answerAll(control, machine.tokens, {});
  // A retried task may have added a token meanwhile, and the job is not answered until that token is too.
  await updateJob(control, ref, ({ machine: now }) =>
    now.tokens?.length === machine.tokens?.length ? { machine: { ...now, answered: true } } : undefined,
  );
}
