import { NotFound } from "../../base/errors.js";
import { isoTime } from "../../base/time.js";
import { type Notification, PLAN_FORMAT, type Plan } from "../../plan/plan.js";
import type { Control } from "../control.js";
import type { Cancellation, Run, StageRecord, Tokens } from "../model/run.js";
import { hasEnded, type Waiting } from "../model/views.js";
import type { Blobs, ExecutionRef } from "../ports.js";
import { BlobKeys, TableKeys } from "../store/keys.js";
import { checkFormat, Table } from "../store/table.js";
import { planAsRun } from "./job-traits.js";
import { cancellationIn, gateAt, progressOf } from "./progress.js";

const MAX_SUPERSEDED = 100;

export const runTable = (control: Control): Table<Run> => new Table(control, TableKeys.runs);

export interface ActiveRun {
  id: string;
  since: number;
  /** For a rollback: the lane that it reserves. The reconciler can launch the run from that lane's record. */
  reserves?: string;
}

/** The runs that have not ended, or whose ending is not fully done. */
export const activeRuns = (control: Control): Table<ActiveRun> => new Table(control, TableKeys.activeRuns);

/** The ids of one pipeline's or blueprint's runs. */
export const runsNamed = (control: Control, project: string, name: string): Table<string> =>
  new Table(control, TableKeys.runsNamed(project, name));

export async function getRun(control: Control, id: string): Promise<Run> {
  const run = id === "" ? undefined : await runTable(control).get(id);
  if (run === undefined) throw new NotFound(`There is no run ${JSON.stringify(id)}. \`slipway runs\` lists them.`);
  return run;
}

/** Applies the patch that `change` returns, unless the run has ended. Gives the run if it changed. */
export function updateRun(
  control: Control,
  id: string,
  change: (run: Run) => Partial<Run> | undefined,
): Promise<Run | undefined> {
  return runTable(control).update(id, (run) => {
    const patch = run && !hasEnded(run.status) ? change(run) : undefined;
    return run && patch && { ...run, ...patch };
  });
}

export function withStage(run: Run, stage: number, patch: Partial<StageRecord>): StageRecord[] {
  return run.stages.map((record, number) => (number === stage ? { ...record, ...patch } : record));
}

/** The patch that sets the tokens of the machine's state at a gate, or clears them. */
export function withGate(run: Run, stage: number | null, tokens: Tokens | undefined): Partial<Run> {
  const isInWave = stage !== null && run.stages[stage]?.wave !== undefined;
  return isInWave ? { stages: withStage(run, stage, { gateTokens: tokens }) } : { gate: tokens && { stage, tokens } };
}

/**
 * Flags the run as cancelled unless it already is, and returns whether this call did. `stillApplies` rechecks the
 * caller's reason against the current record, because the run may have moved on.
 */
export async function flagCancellation(
  control: Control,
  id: string,
  cancellation: Cancellation,
  stillApplies: (run: Run) => boolean = () => true,
): Promise<boolean> {
  const flagged = await updateRun(control, id, (run) =>
    run.cancellation || !stillApplies(run) ? undefined : { cancellation },
  );
  return flagged !== undefined;
}

/** As `flagCancellation`, for a reason that concerns one stage. In a wave, the other stages are left to finish. */
export async function flagStageCancellation(
  control: Control,
  id: string,
  stage: number,
  cancellation: Cancellation,
  stillApplies: (run: Run) => boolean,
): Promise<boolean> {
  const flagged = await updateRun(control, id, (run) => {
    if (cancellationIn(run, stage) || !stillApplies(run)) return undefined;
    return run.stages[stage]?.wave === undefined
      ? { cancellation }
      : { stages: withStage(run, stage, { cancellation }) };
  });
  return flagged !== undefined;
}

/** Records on the newer run that it superseded the older run's revision, and those that the older run superseded. */
export async function noteSuperseded(control: Control, newer: string, older: Run): Promise<void> {
  await updateRun(control, newer, (run) => {
    const all = new Set([...run.superseded, ...older.superseded, older.revision ?? 0]);
    if (all.size === run.superseded.length) return undefined;
    return { superseded: [...all].sort((a, b) => a - b).slice(-MAX_SUPERSEDED) };
  });
}

/** Records why a run waits at its gate. The wait's start time is kept when only the reason changes. */
export async function holdAtGate(
  control: Control,
  seen: Run,
  status: "queued" | "waiting",
  waiting: Omit<Waiting, "since">,
  stage = seen.gate?.stage,
): Promise<void> {
  await updateRun(control, seen.id, (run) => {
    if (stage === undefined || gateAt(run, stage) === undefined) return undefined;
    const held = stage === null ? run : entryAt(run.stages, stage);
    if (held.status === status && held.waiting?.reason === waiting.reason) return undefined;
    if (stage === null ? run.admitted : run.stages[stage]?.startedAt || run.stages[stage]?.left) return undefined;
    const hold = { status, waiting: { ...waiting, since: held.waiting?.since ?? isoTime(control.clock.now()) } };
    return stage === null ? hold : progressOf(withStage(run, stage, hold));
  });
}

export function executionOf(run: Run): ExecutionRef | undefined {
  return run.machines && { machine: run.machines.entry, name: run.id };
}

/** Asks the engine only on a laptop: Step Functions suspends nothing, and DescribeExecution has a low quota. */
export async function isSuspended({ engine, settings }: Control, run: Run): Promise<boolean> {
  const execution = settings.runsCanSuspend && !hasEnded(run.status) ? executionOf(run) : undefined;
  return execution !== undefined && (await engine.status(execution)) === "suspended";
}

/** Deletes a run's plan, logs and files, and the records of its jobs, timers and events. */
export async function deleteRunData(control: Control, id: string): Promise<void> {
  await control.blobs.delete(BlobKeys.ofRun(id));
  let after: string | undefined;
  do {
    const page = await control.records.query({ partition: TableKeys.ofRun(id, "").partition, after });
    await Promise.all(page.records.map((record) => control.records.delete(record)));
    after = page.next;
  } while (after !== undefined);
}

/** Version 0.1.0 stored a plan's only notification as `slack`. */
type StoredPlan = Plan & { slack?: Omit<Notification, "integration"> };

const CACHED_PLANS = 64;
const planCaches = new WeakMap<Blobs, Map<string, Plan>>();

export async function storePlan(control: Control, run: string, plan: Plan): Promise<void> {
  await control.blobs.put(BlobKeys.plan(run), Buffer.from(JSON.stringify(plan)));
}

/** The plan as it was stored, for another run to repeat. */
export async function storedPlan(control: Control, run: string): Promise<Plan> {
  const bytes = await control.blobs.get(BlobKeys.plan(run));
  if (bytes === undefined) throw new NotFound(`Run ${run} has no plan`);
  const { slack, ...plan } = JSON.parse(Buffer.from(bytes).toString()) as StoredPlan;
  checkFormat(`The plan of run ${run}`, plan.format, PLAN_FORMAT);
  return slack ? { ...plan, notifications: [{ integration: "slack", ...slack }] } : plan;
}

/** The plan as this run carries it out. */
export async function loadPlan(control: Control, run: Pick<Run, "id" | "rollback">): Promise<Plan> {
  const cache = planCaches.get(control.blobs) ?? new Map<string, Plan>();
  planCaches.set(control.blobs, cache);
  const cached = cache.get(run.id);
  if (cached) return cached;

  const plan = planAsRun(control, await storedPlan(control, run.id), run.rollback);
  if (cache.size >= CACHED_PLANS) cache.clear();
  cache.set(run.id, plan);
  return plan;
}

export function runLabel(run: Pick<Run, "id" | "revision">): string {
  return run.revision === undefined ? `run ${run.id}` : `revision ${run.revision} (run ${run.id})`;
}

/** The entry at an index that a machine or a stored record gave, and that must therefore exist. */
export function entryAt<T>(list: readonly T[], index: number): T {
  const entry = list[index];
  if (entry === undefined) throw new NotFound(`The plan has no stage or job number ${index}`);
  return entry;
}

/** Whether a run is for one stage alone, as with `--stage` or in a rollback. */
export function hasOneStage({ stages }: Pick<Run, "stages">): boolean {
  return stages.filter(({ name, omitted }) => name !== null && !omitted).length === 1;
}
