import { UserError } from "../../base/errors.js";
import { type Job, StepTypes, type StepWork, valuesOf } from "../../plan/plan.js";
import { display, partsOf, textOf, type Value } from "../../plan/value.js";
import type { Control } from "../control.js";
import { getLane, stageLane } from "../lanes/store.js";
import { resultOf } from "../model/job.js";
import type { JobIdentity } from "../ports.js";
import { readJob } from "../runs/job-store.js";
import { getRun, loadPlan } from "../runs/runs.js";
import { sharesSecret } from "../settings/secrets.js";
import { compoundId } from "../store/ids.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";
import type { JobInRun } from "./job.js";

/** What one stage of a run reads from a pipeline that it depends on. */
export interface UsedOutputs {
  stage: string;
  pipeline: string;
  revision: number;
  run: string;
  /** Only the outputs that the stage names, and sealed where they were. `names` lists all of the step's. */
  steps: { key: string; names: string[]; outputs: Record<string, Value> }[];
}

export const usedOutputs = (control: Control, run: string): Table<UsedOutputs> =>
  new Table(control, TableKeys.ofRun(run, "used/"));

/** The live revision of another pipeline in the stage of the same name, with that stage's number and jobs. */
async function liveStage({ control, run, stage }: JobInRun, pipeline: string) {
  const [live] = (await getLane(control, stageLane({ project: run.project, name: pipeline }, stage.name ?? "")))
    .history;
  if (!live) return undefined;
  const { stages } = await loadPlan(control, await getRun(control, live.run));
  const number = stages.findIndex(({ name }) => name === stage.name);
  return { live, number, jobs: stages[number]?.jobs ?? [] };
}

/** Whose Terraform state the job may read. */
export async function readableState(jobInRun: JobInRun): Promise<JobIdentity["readsStateOf"]> {
  const isTerraform = (work: Job["work"]): work is StepWork =>
    work.kind === "step" && work.type === StepTypes.terraform;
  if (!isTerraform(jobInRun.job.work)) return undefined;
  const states = (jobInRun.stage.dependsOn ?? []).map(async ({ pipeline }) => {
    const { jobs = [] } = (await liveStage(jobInRun, pipeline)) ?? {};
    const keys = jobs.flatMap(({ work, skip }) => (isTerraform(work) && !skip && work.params.state_key) || []);
    return { pipeline, keys: keys.map((key) => textOf(display(key))) };
  });
  return Promise.all(states);
}

/** An output only names a secret, and the reader's job would get its own secret of that name in its place. */
async function checkSecretsShared(
  { control, run }: JobInRun,
  pipeline: string,
  output: string,
  value: Value,
): Promise<void> {
  for (const part of partsOf(value)) {
    if (part.kind !== "secret" || (await sharesSecret(control, [run, { ...run, name: pipeline }], part.ref))) continue;
    throw new UserError(
      `The output ${output} holds the secret ${part.ref.name}, which ${pipeline} does not share with ${run.name}.`,
    );
  }
}

async function readLive(jobInRun: JobInRun, pipeline: string, place: string): Promise<UsedOutputs> {
  const { control, stage } = jobInRun;
  const found = await liveStage(jobInRun, pipeline);
  if (!found) throw new UserError(`${pipeline} has not succeeded in ${place} yet, so it has no outputs there.`);
  const { live, number, jobs } = found;
  const wanted = stage.jobs
    .flatMap(({ work, skip }) => (skip === undefined ? valuesOf(work).flatMap(partsOf) : []))
    .flatMap((part) => (part.kind === "pipelineOutput" && part.pipeline === pipeline ? part : []));
  const steps: UsedOutputs["steps"] = [];
  for (const key of new Set(wanted.map(({ step }) => step))) {
    // The last of that key, because an artifact of the stage may have the same id as a step.
    const job = jobs.findLastIndex((planned) => planned.key === key);
    const record = job < 0 ? undefined : await readJob(control, { run: live.run, stage: number, job });
    const all = Object.entries(resultOf(record)?.outputs ?? {});
    const read = all.filter(([name]) => wanted.some(({ step, path }) => step === key && String(path[0]) === name));
    for (const [name, value] of read) await checkSecretsShared(jobInRun, pipeline, `${key}.${name}`, value);
    steps.push({ key, names: all.map(([name]) => name), outputs: Object.fromEntries(read) });
  }
  return { stage: place, pipeline, revision: live.revision, run: live.run, steps };
}

/** The first job that asks records the live revision's outputs, so that all of a stage's jobs see the same ones. */
export async function outputsOfPipeline(jobInRun: JobInRun, pipeline: string): Promise<UsedOutputs> {
  const { control, run, stage } = jobInRun;
  const [table, place] = [usedOutputs(control, run.id), stage.name ?? ""];
  const id = compoundId(place, pipeline);
  for (;;) {
    const recorded = await table.get(id);
    if (recorded) return recorded;
    await table.create(id, await readLive(jobInRun, pipeline, place));
  }
}
