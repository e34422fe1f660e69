import { Forbidden, Refused, UserError } from "../../base/errors.js";
import { sha256 } from "../../base/hash.js";
import { isoTime } from "../../base/time.js";
import type { Assignment, Pass, RunnerService } from "../../step-kit/protocol.js";
import type { Control } from "../control.js";
import { auditRun } from "../events/audit.js";
import { recordChange } from "../lanes/occupancy.js";
import { SYSTEM } from "../model/event.js";
import { type CallingPhase, inPhase, type JobRecord, runnerOf } from "../model/job.js";
import { isCacheOf, noteCacheUse } from "../runs/caches.js";
import { readJob } from "../runs/job-store.js";
import { changesStage } from "../runs/job-traits.js";
import { appendLog } from "../runs/logs.js";
import { cancellationIn } from "../runs/progress.js";
import { getRun, hasOneStage } from "../runs/runs.js";
import { warnOnRun } from "../runs/warnings.js";
import { grantSecrets } from "../settings/secrets.js";
import { globalJobId, jobId } from "../store/ids.js";
import { advanceJob } from "./advance.js";
import { agentTable } from "./agent-queue.js";
import { assignmentFor, deadlineFor, mayTouchBlob, secretsOf } from "./assignment.js";
import { changeCall } from "./calls.js";
import { abortReason, endJob, fitSteps, type JobInRun, locateJob, moveJob, noteOnCall } from "./job.js";
import { holdsItsLanes } from "./liveness.js";
import { readableState } from "./other-outputs.js";
import { recordResult } from "./report.js";
import { nextTicket, offerRunner } from "./spare-runners.js";
import { checkClaimant, deadPass, jobOfTicket } from "./ticket.js";

type TicketedJob<Record = JobRecord> = { jobInRun: JobInRun; record: Record };

async function findByTicket(control: Control, ticket: string): Promise<TicketedJob> {
  const ref = jobOfTicket(ticket);
  const record = ref && (await readJob(control, ref));
  const hash = sha256(ticket);
  if (!ref || !record || (runnerOf(record)?.ticket !== hash && record.reported !== hash)) throw deadPass();
  // A removed agent may have been compromised, so its passes stop working at once.
  const agent = runnerOf(record)?.agent;
  if (agent !== undefined && (await agentTable(control).get(agent))?.key === undefined) throw deadPass();
  return { jobInRun: await locateJob(control, ref), record };
}

function holds(record: JobRecord, pass: Pass): record is JobRecord<CallingPhase> {
  const runner = runnerOf(record);
  return runner?.ticket === sha256(pass.ticket) && runner.key === sha256(pass.key);
}

async function authorise(control: Control, pass: Pass): Promise<TicketedJob<JobRecord<CallingPhase>>> {
  const { jobInRun, record } = await findByTicket(control, pass.ticket);
  if (!holds(record, pass)) throw deadPass();
  return { jobInRun, record };
}

/** Records that the job is about to change its stage, or says why it must not. */
async function refusalOfChange(jobInRun: JobInRun): Promise<string | undefined> {
  const { control, run, ref, job } = jobInRun;
  const reason = abortReason(jobInRun);
  if (reason !== undefined || (await recordChange(control, run, ref.stage, [job.name]))) return reason;
  return cancellationIn(await getRun(control, run.id), jobInRun.ref.stage)?.reason ?? "The stage has ended";
}

async function claim(control: Control, pass: Pass, proof: string | undefined): Promise<Assignment> {
  const { jobInRun, record } = await findByTicket(control, pass.ticket);
  if (!inPhase(record, "calling")) throw deadPass();
  const { runner, call } = record.phase;
  const key = sha256(pass.key);
  if (runner?.ticket !== sha256(pass.ticket) || (runner.key ?? key) !== key) throw deadPass();
  if (!runner.key) await checkClaimant(jobInRun, runner, pass, proof);

  if (!runner.key && call.phase !== "abort" && abortReason(jobInRun) !== undefined) {
    await advanceJob(control, jobInRun.ref, "other");
    return claim(control, pass, proof);
  }

  if (!runner.key && runner.agent && !(await holdsItsLanes(control, jobInRun.run, jobInRun.ref.stage))) {
    await changeCall(jobInRun, record, { runner: undefined });
    throw deadPass();
  }

  const now = control.clock.now();
  const startedAt = record.startedAt ?? isoTime(now);
  const claimed = (current: JobRecord): Partial<JobRecord> => ({
    startedAt,
    phase: {
      ...record.phase,
      delay: undefined,
      queued: undefined,
      runner: { ...runner, handle: runnerOf(current)?.handle, key, heardAt: now },
      call: { ...call, deadline: deadlineFor(jobInRun, call) },
    },
  });
  let assignment: Assignment;
  try {
    assignment = await assignmentFor(jobInRun, call);
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    await endJob(jobInRun, record, { status: "failed", error: error.message });
    await advanceJob(control, jobInRun.ref, "other");
    throw deadPass();
  }
  // Record the change in the lane before the runner gets its work, so that no change goes unrecorded.
  const changes =
    (call.phase === "start" || call.phase === "approved") && changesStage(control, jobInRun.job) === "on-start";
  const refusal = !runner.key && changes ? await refusalOfChange(jobInRun) : undefined;
  if (refusal !== undefined) {
    await endJob(jobInRun, record, { status: "cancelled", error: refusal });
    await advanceJob(control, jobInRun.ref, "other");
    throw deadPass();
  }
  if (!runner.key && !(await moveJob(jobInRun, record, claimed))) return claim(control, pass, proof);

  if (assignment.phase === "start") {
    const place = { stage: jobInRun.stage.name ?? undefined, job: jobId(jobInRun.ref) };
    const summary = `${jobInRun.job.name} started${runner.agent ? ` on the agent ${runner.agent}` : ""}`;
    await auditRun(control, jobInRun.run, { ...place, type: "job_started", actor: SYSTEM, at: startedAt, summary });
  }
  return assignment;
}

/** The control plane's side of the runner protocol. */
export function runnerService(control: Control): RunnerService {
  return {
    claim: (pass, proof) => claim(control, pass, proof),

    async heartbeat(pass, reported) {
      const { jobInRun, record } = await authorise(control, pass);
      const steps = reported && fitSteps(reported);
      const now = control.clock.now();
      const stale = now - (record.phase.runner?.heardAt ?? 0) > control.settings.runnerSilenceMs / 6;
      if (stale || (steps && JSON.stringify(steps) !== JSON.stringify(record.steps))) {
        await noteOnCall(jobInRun, ({ phase: { runner } }) =>
          runner?.ticket === sha256(pass.ticket) ? { runner: { ...runner, heardAt: now }, steps } : undefined,
        );
      }
      return { cancel: abortReason(jobInRun) !== undefined && record.phase.call.phase !== "abort" };
    },

    async beginChange(pass) {
      const reason = await refusalOfChange((await authorise(control, pass)).jobInRun);
      if (reason !== undefined) throw new Refused(reason);
    },

    async appendLog(pass, sequence, chunk) {
      const { jobInRun, record } = await authorise(control, pass);
      await appendLog(control, jobInRun.ref, record.phase.call.number, sequence, chunk);
    },

    async secrets(pass) {
      const { jobInRun } = await authorise(control, pass);
      const refs = await secretsOf(jobInRun);
      return refs.length === 0
        ? { kind: "values", values: {} }
        : grantSecrets(
            control,
            { ...jobInRun.run, inOneStage: hasOneStage(jobInRun.run) },
            refs,
            globalJobId(jobInRun.ref),
          );
    },

    async credentials(pass, role) {
      const { jobInRun, record } = await authorise(control, pass);
      const { ref, run, stage, job } = jobInRun;
      // A blueprint has no role of its own, so on an agent it keeps what the agent's owner has set up.
      if (record.phase.runner?.agent && job.work.kind === "shell") return { kind: "ambient" };
      const identity = {
        jobId: globalJobId(ref),
        project: run.project,
        pipeline: run.name,
        stage: stage.name,
        target: stage.target,
        job,
        readsStateOf: role === "home" ? await readableState(jobInRun) : undefined,
      };
      return control.accounts.credentials(identity, role);
    },

    async checkout(pass) {
      return control.source.checkout((await authorise(control, pass)).jobInRun.run.source);
    },

    async warn(pass, message) {
      await warnOnRun(control, (await authorise(control, pass)).jobInRun.run.id, message);
    },

    async blob(pass, key, mode) {
      const { jobInRun } = await authorise(control, pass);
      if (isCacheOf(jobInRun, key)) await noteCacheUse(control, jobInRun, key, mode);
      else if (!(await mayTouchBlob(jobInRun, key, mode)))
        throw new Forbidden(`This job may not ${mode} the blob ${key}`);
      return control.blobs.access(key, mode);
    },

    async finish(pass, result) {
      for (;;) {
        const { jobInRun, record } = await findByTicket(control, pass.ticket);
        if (record.reported === sha256(pass.ticket)) return advanceJob(control, jobInRun.ref, "other");
        if (!holds(record, pass)) throw deadPass();
        if (!(await recordResult(jobInRun, record, result))) continue;
        await offerRunner(jobInRun, pass, record.phase.runner?.handle);
        return advanceJob(control, jobInRun.ref, "other");
      }
    },

    next: (pass) => nextTicket(control, pass),
  };
}
