import { mapValues } from "../../base/json.js";
import type { Job, Stage } from "../../plan/plan.js";
import { evaluate, MASK } from "../../plan/value.js";
import type { StepReport } from "../../step-kit/protocol.js";
import { approvalsAffecting } from "../approvals/requests.js";
import type { Control } from "../control.js";
import { usedOutputs } from "../jobs/other-outputs.js";
import { lanesOf } from "../lanes/occupancy.js";
import { getLane } from "../lanes/store.js";
import { type JobRecord, resultOf, statusOf } from "../model/job.js";
import type { Run } from "../model/run.js";
import { NO_COMMIT } from "../model/source.js";
import { hasEnded, type JobView, type RunSummary, type RunView } from "../model/views.js";
import { warnedOf } from "../releases/standing.js";
import { jobsOfRun } from "../runs/job-store.js";
import { getRun, isSuspended, loadPlan } from "../runs/runs.js";
import { jobId } from "../store/ids.js";

export function summaryOf(run: Run): RunSummary {
  return {
    id: run.id,
    kind: run.kind,
    project: run.project,
    name: run.name,
    title: run.title ?? null,
    environment: run.environment ?? null,
    sha: run.commit?.sha ?? (run.kind === "pipeline" ? NO_COMMIT : null),
    commit: run.commit,
    branch: run.branch ?? null,
    offBranch: run.offBranch,
    revision: run.revision ?? null,
    release: run.release ?? null,
    cause: run.cause,
    status: run.status,
    cancelling: run.cancellation !== undefined && !hasEnded(run.status),
    error: run.error ?? null,
    waiting: run.waiting ?? null,
    superseded: run.superseded,
    stages: run.stages.map(({ name, wave, status, startedAt, endedAt }) => ({
      name,
      wave,
      status,
      startedAt,
      endedAt,
    })),
    createdAt: run.createdAt,
    endedAt: run.endedAt ?? null,
  };
}

type JobProgress = Pick<JobView, "status"> & { error?: string };

function progressOf(record: JobRecord): JobProgress {
  const { phase } = record;
  return { status: statusOf(record), error: phase.kind === "calling" ? phase.delay : resultOf(record)?.error };
}

/** The status to show for a job that the machine has not reached. */
function unreached(run: Run, stage: number, job: Job): JobProgress {
  const record = run.stages[stage];
  if (record && !hasEnded(record.status)) {
    const atGate = run.gate !== undefined && (run.gate.stage ?? 0) === stage;
    return { status: "queued", error: atGate ? run.waiting?.reason : record.gateTokens && record.waiting?.reason };
  }
  return {
    status: "skipped",
    error:
      job.skip ?? (run.error && !record?.omitted ? `Not reached: ${run.error}` : "The stage is not part of this run"),
  };
}

function jobView(run: Run, number: number, stage: Stage, index: number, job: Job, stored?: JobRecord): JobView {
  const record = stored && (stored.machine.reached || stored.phase.kind === "ended") ? stored : undefined;
  const { status, error } = record ? progressOf(record) : unreached(run, number, job);
  const result = resultOf(record);
  const { work } = job;
  const notRun = (name: string): StepReport => ({
    name,
    status: hasEnded(status) ? "skipped" : "queued",
    attempts: 0,
    exitCode: null,
  });
  return {
    id: jobId({ stage: number, job: index }),
    stage: stage.name,
    key: job.key,
    name: job.name,
    type: work.kind === "shell" ? "shell" : work.type,
    needs: job.after.map((needed) => jobId({ stage: number, job: needed })),
    status,
    error: error ?? null,
    waiting: record?.phase.kind === "waiting" ? record.phase.waiting : null,
    outputs: mapValues(result?.outputs ?? {}, (value) => evaluate(value, () => MASK)),
    mocked: result?.mocked ?? false,
    reused: result?.reused ?? false,
    allowFailure: job.allowFailure ?? false,
    startedAt: record?.startedAt ?? null,
    endedAt: result?.endedAt ?? null,
    attempts:
      job.retry && record?.phase.kind !== "pending" && record?.phase.call
        ? (record.phase.call.failedAttempts ?? 0) + 1
        : undefined,
    steps: work.kind === "shell" ? (record?.steps ?? work.steps.map(({ name }) => notRun(name))) : undefined,
  };
}

async function queuedBehind(control: Control, run: Run): Promise<RunView["queuedBehind"]> {
  if (hasEnded(run.status)) return [];
  const lanes = await Promise.all((await lanesOf(control, run)).map((id) => getLane(control, id)));
  const entries = lanes.flatMap((lane) => (lane.holder?.run === run.id ? lane.queue : []));
  return entries.map((entry) => ({ run: entry.run, revision: entry.revision || null }));
}

async function usedBy(control: Control, run: Run): Promise<RunView["used"]> {
  const placeOf = ({ stage }: { stage: string }): number => run.stages.findIndex(({ name }) => name === stage);
  const used = (await usedOutputs(control, run.id).all()).toSorted((a, b) => placeOf(a) - placeOf(b));
  return used.map(({ steps, ...origin }) => {
    const entries = steps.flatMap(({ key, outputs }) =>
      Object.entries(outputs).map(([name, value]) => [`${key}.${name}`, evaluate(value, () => MASK)]),
    );
    return { ...origin, outputs: Object.fromEntries(entries) };
  });
}

export async function viewOf(control: Control, run: Run): Promise<RunView> {
  const [stages, records, approvals, queued] = await Promise.all([
    run.machines ? loadPlan(control, run).then((plan) => plan.stages) : [],
    jobsOfRun(control, run.id),
    approvalsAffecting(control, run).then((all) => Promise.all(all.map((approval) => warnedOf(control, approval)))),
    queuedBehind(control, run),
  ]);
  const stored = new Map(records.map((record) => [jobId(record), record]));
  return {
    ...summaryOf(run),
    jobs: stages.flatMap((stage, number) =>
      stage.jobs.map((job, index) =>
        jobView(run, number, stage, index, job, stored.get(jobId({ stage: number, job: index }))),
      ),
    ),
    approvals: approvals.toSorted((a, b) => a.requestedAt.localeCompare(b.requestedAt)),
    diagnostics: run.diagnostics,
    inputs: run.blueprint?.inputs ?? {},
    used: stages.some(({ dependsOn }) => dependsOn) ? await usedBy(control, run) : undefined,
    suspended: await isSuspended(control, run),
    queuedBehind: queued,
  };
}

export async function viewRun(control: Control, id: string): Promise<RunView> {
  return viewOf(control, await getRun(control, id));
}
