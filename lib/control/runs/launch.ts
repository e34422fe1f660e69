import { type Diagnostic, Invalid, problem } from "../../base/errors.js";
import { sha256 } from "../../base/hash.js";
import { clip } from "../../base/text.js";
import { isoTime } from "../../base/time.js";
import { compile } from "../../machine/compile.js";
import type { RunInput } from "../../machine/protocol.js";
import { waitMachine } from "../../machine/wait-machine.js";
import type { Plan } from "../../plan/plan.js";
import type { Control } from "../control.js";
import { auditRun } from "../events/audit.js";
import type { AuditEvent } from "../model/event.js";
import type { JobRecord } from "../model/job.js";
import type { Run, StageRecord } from "../model/run.js";
import { hasEnded } from "../model/views.js";
import { pipelineId, pipelineTable } from "../repositories/pipeline-record.js";
import { newId } from "../store/ids.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";
import { createJob } from "./job-store.js";
import { planAsRun } from "./job-traits.js";
import { activeRuns, executionOf, getRun, loadPlan, runLabel, runsNamed, runTable, storePlan } from "./runs.js";

type Facts = Pick<Run, "project" | "source" | "commit" | "cause"> &
  Partial<
    Pick<
      Run,
      | "id"
      | "branch"
      | "offBranch"
      | "revision"
      | "title"
      | "environment"
      | "release"
      | "blueprint"
      | "unreviewed"
      | "diagnostics"
      | "rollback"
      | "restores"
      | "standsIn"
    >
  >;

export interface Launch extends Facts {
  plan: Plan;
  /** By stage number: what differs from a stage that is still to run. */
  stages?: Record<number, Partial<StageRecord>>;
  /** Results copied from an earlier run, so that their jobs do not run again. */
  carried?: JobRecord[];
}

const MAX_DIAGNOSTICS = 100;

/** When each machine was last given to a run. */
export const machineUse = (control: Control): Table<number> => new Table(control, TableKeys.machines);

export const runKeys = (control: Control): Table<{ key: string; run: string; at: number }> =>
  new Table(control, TableKeys.runKeys);

/** Returns the same run id for the same request, so that a request that comes twice makes one run. */
export async function runIdFor(control: Control, request: string): Promise<string> {
  const key = sha256(request);
  await runKeys(control).create(key, { key, run: newId(control), at: control.clock.now() });
  return (await runKeys(control).get(key))?.run ?? runIdFor(control, request);
}

function newRun(control: Control, facts: Facts, plan: Pick<Plan, "kind" | "name">): Run {
  const { commit, diagnostics = [] } = facts;
  return {
    ...facts,
    id: facts.id ?? newId(control),
    kind: plan.kind,
    name: plan.name,
    commit: commit && { ...commit, message: clip(commit.message, 500), author: clip(commit.author, 200) },
    diagnostics: diagnostics.slice(0, MAX_DIAGNOSTICS).map(({ excerpt, message, ...place }) => ({
      ...place,
      message: clip(message, 1500),
      excerpt: excerpt && { ...excerpt, text: clip(excerpt.text, 500) },
    })),
    skipWaits: control.settings.skipWaits,
    usesAws: control.accounts.enabled,
    status: "queued",
    superseded: [],
    stages: [],
    createdAt: isoTime(control.clock.now()),
  };
}

async function register(control: Control, run: Run): Promise<Run> {
  return (await runTable(control).create(run.id, run)) ? run : getRun(control, run.id);
}

/** Says where a flag goes that a command refuses beside `--server`. */
export function toServe({ settings }: Control): string {
  return settings.dashboardUrl === null ? "" : " to `slipway serve`";
}

/** The problems that keep a plan from starting on this host. Only a new plan `takesMocks`. */
export function launchProblems(
  control: Control,
  plan: Plan,
  rollback?: Run["rollback"],
  takesMocks = false,
): Diagnostic[] {
  const stranded = planAsRun(control, plan, rollback)
    .stages.flatMap((stage) => stage.jobs)
    .filter(({ work, mock, skip }) => work.kind === "step" && work.needsAws && !mock && skip === undefined);
  if (control.accounts.enabled || stranded.length === 0) return [];
  const names = [...new Set(stranded.map((job) => job.name))].join(", ");
  const orMock = takesMocks ? ", or --mock FILE to stand in for them" : "";
  const remedy = `Give --aws${toServe(control)} to let them use your AWS credentials${orMock}.`;
  return [problem("needs-aws", `These jobs of ${plan.name} call AWS: ${names}. ${remedy}`)];
}

/** The event that announces a rollback, a roll-forward or a retry. */
export function operationOf({
  cause,
  revision,
  stages,
}: Run): Pick<AuditEvent, "type" | "summary" | "stage"> | undefined {
  const stage = stages.find(
    ({ omitted, status, startedAt }) => !omitted && (startedAt || status !== "succeeded"),
  )?.name;
  if (stage == null) return undefined;
  switch (cause.kind) {
    case "rollback": {
      const type = cause.actor.kind === "system" ? "stage_auto_rolled_back" : "stage_rolled_back";
      return { type, stage, summary: `${cause.actor.name} asked to roll ${stage} back to revision ${revision}` };
    }
    case "roll-forward":
      return {
        type: "stage_rolled_forward",
        stage,
        summary: `${cause.actor.name} asked to roll ${stage} forward to revision ${revision}`,
      };
    case "retry":
      return { type: "stage_retried", stage, summary: `${cause.actor.name} retried ${stage}` };
    default:
      return undefined;
  }
}

const STARTED_AS: Record<Run["cause"]["kind"], string> = {
  push: "with a push",
  manual: "by hand",
  release: "for a release",
  rerun: "as a rerun",
  retry: "as a retry",
  rollback: "as a rollback",
  "roll-forward": "as a roll-forward",
};

function startSummary(run: Run): string {
  const { actor, kind } = run.cause;
  const where = run.environment === undefined ? "" : ` in ${run.environment}`;
  return `${actor.name} started ${runLabel(run)} of ${run.name}${where} ${STARTED_AS[kind]}`;
}

/** A run that repeats the newest revision becomes its pipeline's latest. */
async function noteRepeat(control: Control, run: Run): Promise<void> {
  await pipelineTable(control).update(pipelineId(run), (pipeline) => {
    if (pipeline === undefined || pipeline.revision !== run.revision) return undefined;
    const { revision, latestRepeat } = pipeline;
    const isLatest = latestRepeat?.revision !== revision || latestRepeat.run < run.id;
    return isLatest ? { ...pipeline, latestRepeat: { revision, run: run.id } } : undefined;
  });
}

/** Lists and audits a new run. Uses only the stored run, so that repeating this after a crash adds no duplicates. */
export async function announceRun(control: Control, run: Run): Promise<void> {
  const { actor, reason } = run.cause;
  const origin = { actor, reason, at: run.createdAt };
  await runsNamed(control, run.project, run.name).create(run.id, run.id);
  if (run.kind === "pipeline" && run.cause.of !== undefined) await noteRepeat(control, run);
  if (run.machines === undefined) {
    const summary = `${run.name} cannot be planned: ${run.error}`;
    return auditRun(control, run, { ...origin, type: "synthesis_failed", summary });
  }
  await auditRun(control, run, { ...origin, type: "run_started", summary: startSummary(run) });
  const operation = operationOf(run);
  if (operation) await auditRun(control, run, { ...origin, ...operation });
}

export async function startExecution(control: Control, run: Run): Promise<void> {
  await announceRun(control, run);
  const execution = executionOf(run);
  if (execution === undefined || hasEnded(run.status)) return;
  for (const machine of compile(await loadPlan(control, run), control.engine.host).machines) {
    await machineUse(control).set(machine.name, control.clock.now());
    await control.engine.register(machine);
  }
  await control.engine.start(execution, { run: run.id } satisfies RunInput);
}

/** Stores a run and starts it. Safe to repeat where `id` is given. Throws `Invalid` before anything is stored. */
export async function launchPlan(
  control: Control,
  { plan, stages = {}, carried = [], ...facts }: Launch,
): Promise<Run> {
  const { host } = control.engine;
  const { entry, machines } = compile(plan, host);
  const fresh: Run = {
    ...newRun(control, facts, plan),
    machines: { entry, wait: waitMachine(host).name, all: machines.map(({ name }) => name) },
    stages: plan.stages.map(({ name, wave }, number) => ({ name, wave, status: "queued", ...stages[number] })),
  };
  const problems = launchProblems(
    control,
    { ...plan, stages: plan.stages.filter((_, number) => fresh.stages[number]?.status === "queued") },
    fresh.rollback,
  );
  if (problems.length > 0) throw new Invalid(problems);

  if (facts.id === undefined || (await runTable(control).get(fresh.id)) === undefined) {
    // List the run as active first, so that the reconciler finds whatever a crash leaves behind.
    await activeRuns(control).update(fresh.id, (listed) => ({ ...listed, id: fresh.id, since: control.clock.now() }));
    await storePlan(control, fresh.id, plan);
    for (const record of carried) await createJob(control, fresh.id, record);
  }
  const run = await register(control, fresh);
  await startExecution(control, run);
  return run;
}

/** Records a pushed file that could not be planned as a failed run, where its author will look for it. */
export async function recordFailedSynthesis(
  control: Control,
  facts: Facts & { diagnostics: Diagnostic[] },
  plan: Pick<Plan, "kind" | "name">,
): Promise<Run> {
  const { file, line, column, message = "" } = facts.diagnostics.find(({ severity }) => severity === "error") ?? {};
  const error = clip([[file, line, column].filter(Boolean).join(":"), message].filter(Boolean).join(": "), 2000);
  const fresh = newRun(control, facts, plan);
  await activeRuns(control).set(fresh.id, { id: fresh.id, since: control.clock.now() });
  const run = await register(control, { ...fresh, status: "failed", error, endedAt: fresh.createdAt });
  await announceRun(control, run);
  await activeRuns(control).delete(run.id);
  return run;
}
