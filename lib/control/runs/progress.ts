import type { Cancellation, Gate, Run, StageRecord } from "../model/run.js";
import { hasEnded, type Waiting } from "../model/views.js";

// Where a run stands. In a wave it can be inside several stages, and at the gates of several more.

export function runningStages({ stages }: Run): number[] {
  return stages.flatMap(({ status }, number) => (status === "running" ? number : []));
}

export function gatesOf({ gate, stages }: Run): Gate[] {
  const inWave = stages.flatMap(({ gateTokens }, stage) => (gateTokens ? { stage, tokens: gateTokens } : []));
  return gate ? [gate, ...inWave] : inWave;
}

export function gateAt(run: Run, stage: number | null | undefined): Gate | undefined {
  return gatesOf(run).find((gate) => gate.stage === stage);
}

/** What stops the work in this stage: a cancel of the stage alone, or of the whole run. */
export function cancellationIn(run: Run, stage: number): Cancellation | undefined {
  return run.stages[stage]?.cancellation ?? run.cancellation;
}

function cannotSucceed({ status, haltedBy, cancellation, left, startedAt }: StageRecord): boolean {
  if (hasEnded(status)) return status === "failed" || status === "cancelled";
  return Boolean(haltedBy ?? cancellation ?? (left && !startedAt));
}

/** False once the run is cancelled, or a stage of the same wave cannot succeed any more. */
export function mayStart(run: Run, stage: number): boolean {
  const wave = run.stages[stage]?.wave;
  const isHalted = wave !== undefined && run.stages.some((other) => other.wave === wave && cannotSucceed(other));
  return run.cancellation === undefined && !isHalted;
}

/** One wait for several stages. It has an end only if each of them has. */
function joined(stages: StageRecord[]): Waiting | undefined {
  const waits = stages.flatMap(({ name, wave, waiting }) =>
    waiting ? { ...waiting, reason: wave === undefined ? waiting.reason : `${name}: ${waiting.reason}` } : [],
  );
  const [first] = waits.toSorted((a, b) => a.since.localeCompare(b.since));
  const ends = waits.flatMap(({ until }) => until ?? []).sort();
  const until = ends.length === waits.length ? ends[0] : undefined;
  return first && { reason: waits.map(({ reason }) => reason).join("; "), since: first.since, until };
}

/** The patch that gives an admitted run these stages, and the status that follows from them. */
export function progressOf(stages: StageRecord[]): Pick<Run, "stages" | "status" | "waiting"> {
  const held = stages.filter(({ waiting, status }) => waiting && !hasEnded(status));
  if (held.some(({ status }) => status !== "queued")) return { stages, status: "waiting", waiting: joined(held) };
  const isQueued = held.length > 0 && !stages.some(({ status }) => status === "running");
  return isQueued
    ? { stages, status: "queued", waiting: joined(held) }
    : { stages, status: "running", waiting: undefined };
}
