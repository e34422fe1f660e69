import { MINUTE, SECOND } from "../../base/time.js";
import { valuesOf } from "../../plan/plan.js";
import type { SecretRef } from "../../plan/scope.js";
import type { Value } from "../../plan/value.js";
import type { Assignment, StoredFile } from "../../step-kit/protocol.js";
import { type RunnerCall, resultOf } from "../model/job.js";
import { cachePrefixOf } from "../runs/caches.js";
import { readJob } from "../runs/job-store.js";
import { globalJobId } from "../store/ids.js";
import { BlobKeys } from "../store/keys.js";
import type { JobInRun } from "./job.js";
import { filledParams, outputsRead, secretsNamedIn } from "./outputs.js";

// What a runner is told about its job, and which secrets and blobs it may touch.

const ABORT_SECONDS = 120;

/** When the step's time is up, if its clock starts or goes on now. */
export function deadlineFor({ control, job }: JobInRun, call: RunnerCall): number | undefined {
  if (job.work.kind === "shell") return undefined;
  return call.deadline ?? control.clock.now() + (call.leftMs ?? job.work.timeoutMinutes * MINUTE);
}

async function neededArtifacts({ control, ref, job }: JobInRun): Promise<Record<string, StoredFile>> {
  const numbers = job.work.kind === "shell" ? job.after : [];
  const records = await Promise.all(numbers.map((number) => readJob(control, { ...ref, job: number })));
  const uploads = records.map((record) => [record?.job, resultOf(record)?.artifact] as const);
  return Object.fromEntries(uploads.filter(([, artifact]) => artifact !== undefined));
}

async function filledWork(jobInRun: JobInRun): Promise<Assignment["work"]> {
  const { work } = jobInRun.job;
  return work.kind === "shell"
    ? work
    : { ...work, params: await filledParams(jobInRun, work, jobInRun.control.secrets) };
}

export async function assignmentFor(jobInRun: JobInRun, call: RunnerCall): Promise<Assignment> {
  const { control, ref, run, stage, job } = jobInRun;
  const { settings, secrets, clock } = control;
  const { phase, approverId, state, failedAttempts } = call;
  const secondsLeft = ((deadlineFor(jobInRun, call) ?? clock.now()) - clock.now()) / SECOND;
  const sitsOutPolls = job.placement.compute !== "light" && !run.skipWaits;
  return {
    run: run.id,
    name: run.name,
    stage: stage.name,
    jobKey: job.key,
    jobName: job.name,
    jobId: globalJobId(ref) + (failedAttempts ? `-${failedAttempts + 1}` : ""),
    sha: run.commit?.sha ?? null,
    rollback: job.work.kind === "step" ? run.cause.kind === "rollback" : undefined,
    work: await filledWork(jobInRun),
    outputsRead: job.work.kind === "step" ? outputsRead(jobInRun) : undefined,
    placement: job.placement,
    target: stage.target,
    home: settings.organization.home,
    terraformStateBucket: settings.terraformStateBucket,
    ownCredentials: control.accounts.ownCredentials,
    phase,
    approverId,
    state: state === undefined ? undefined : (JSON.parse(await secrets.unseal(state)) as Value),
    secondsLeft: phase === "abort" ? ABORT_SECONDS : Math.max(secondsLeft, 0),
    inlinePollSeconds: sitsOutPolls ? settings.inlinePollSeconds : 0,
    heartbeatMs: settings.heartbeatMs,
    blobPrefix: BlobKeys.filesOfJob(jobInRun.ref),
    cachePrefix: cachePrefixOf(jobInRun),
    neededArtifacts: await neededArtifacts(jobInRun),
    releaseFile: run.blueprint?.releaseFile,
  };
}

/** The secrets that a job may read. Its saved state can name no others, because reports are checked against these. */
export async function secretsOf(jobInRun: JobInRun): Promise<SecretRef[]> {
  return secretsNamedIn(valuesOf(await filledWork(jobInRun)));
}

export async function mayTouchBlob(jobInRun: JobInRun, key: string, mode: "read" | "write"): Promise<boolean> {
  if (key.startsWith(BlobKeys.filesOfJob(jobInRun.ref)))
    return /^[\w.-]+(\/[\w.-]+)*$/.test(key) && !key.includes("..");
  const { work } = jobInRun.job;
  if (work.kind === "shell") {
    const readable = [...Object.values(await neededArtifacts(jobInRun)), jobInRun.run.blueprint?.releaseFile];
    return mode === "read" && readable.some((file) => file?.blob === key);
  }
  const artifacts = [work.produces, ...(mode === "read" ? (work.consumes ?? []) : [])];
  const isArtifact = artifacts.some((artifact) => artifact?.kind === "bundle" && artifact.blob === key);
  return isArtifact || (mode === "read" && work.registry?.blob === key);
}
