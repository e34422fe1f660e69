import { isoTime } from "../../base/time.js";
import type { GateAnswer } from "../../machine/protocol.js";
import { openApprovals, retireRequest } from "../approvals/requests.js";
import type { Control } from "../control.js";
import { auditRun } from "../events/audit.js";
import { leaveFinishedLanes } from "../lanes/occupancy.js";
import { laneOfStage } from "../lanes/store.js";
import { SYSTEM } from "../model/event.js";
import type { Run } from "../model/run.js";
import { hasEnded } from "../model/views.js";
import { registryRunEnded } from "../registries/builds.js";
import { announceRun } from "../runs/launch.js";
import { gatesOf } from "../runs/progress.js";
import { activeRuns, getRun, runLabel, updateRun } from "../runs/runs.js";
import { answerAll } from "../runs/task-tokens.js";
import { clearAllTimers } from "../runs/timers.js";
import { advanceNeighbours } from "./advance.js";
import { advanceRelease } from "./advance-release.js";
import { leaveStage } from "./leave-stage.js";

function outcomeOf(run: Run): Pick<Run, "status" | "error"> {
  const { stages, error, admitted } = run;
  if (admitted && stages.every(({ status }) => status === "succeeded" || status === "skipped"))
    return { status: "succeeded" };
  const [failed, cancelled] = ["failed", "cancelled"].map((ending) => stages.find(({ status }) => status === ending));
  if (failed) return { status: "failed", error: failed.wave ? `${failed.name}: ${failed.error}` : failed.error };
  const cancellation =
    run.cancellation ?? cancelled?.cancellation ?? stages.find((stage) => stage.cancellation)?.cancellation;
  if (cancellation) return { status: cancellation.outcome, error: cancellation.reason };
  if (cancelled) return { status: "cancelled", error: cancelled.error };
  return { status: "failed", error: error ?? "The run's state machine failed. Its execution history has the cause." };
}

export async function auditCancellation(control: Control, run: Run): Promise<void> {
  for (const { cancellation, stage } of [
    { ...run, stage: undefined },
    ...run.stages.map((one) => ({ ...one, stage: one.name ?? undefined })),
  ]) {
    if (cancellation?.requestedAt === undefined) continue;
    const { actor, reason, requestedAt: at } = cancellation;
    const summary = `${actor.name} stopped ${runLabel(run)}${stage ? ` in ${stage}` : ""}`;
    await auditRun(control, run, { type: "run_cancel_requested", actor, reason, at, summary, ...(stage && { stage }) });
  }
}

const tokensAtGates = (run: Run): string[] => gatesOf(run).flatMap(({ tokens }) => tokens);

/** The number of a stage that the run has entered and not left, or -1. */
function openStage(run: Run): number {
  return run.stages.findIndex(
    ({ startedAt, left, status }, number) => startedAt && (laneOfStage(run, number) ? !left : !hasEnded(status)),
  );
}

async function endRun(control: Control, id: string): Promise<Run> {
  for (;;) {
    const run = await getRun(control, id);
    if (hasEnded(run.status)) return run;
    if (openStage(run) >= 0) await leaveStage(control, id, openStage(run));
    await answerAll(control, tokensAtGates(run), { next: "stop" } satisfies GateAnswer);
    // Loop again if a slow handler has just started a stage, or the machine has just reached a gate.
    await updateRun(control, id, (current) =>
      openStage(current) >= 0 || tokensAtGates(current).some((token) => !tokensAtGates(run).includes(token))
        ? undefined
        : {
            ...outcomeOf(current),
            stages: current.stages.map((stage) => ({
              ...stage,
              status: hasEnded(stage.status) ? stage.status : "skipped",
              waiting: undefined,
              gateTokens: undefined,
            })),
            waiting: undefined,
            gate: undefined,
            endedAt: isoTime(control.clock.now()),
          },
    );
  }
}

/** Ends a run and frees all that it holds, wherever it stands. */
export async function finishRun(control: Control, id: string): Promise<void> {
  const run = await endRun(control, id);
  // Advance the release before freeing the run's group, so that its rollback goes ahead of the queued runs.
  if (run.release) await advanceRelease(control, run.release);
  const affected = await leaveFinishedLanes(control, run);
  await clearAllTimers(control, id);
  for (const request of await openApprovals(control).all(`${id}-`)) await retireRequest(control, run, request);
  // The process that launched or cancelled the run may have died before auditing that.
  if (!run.admitted) await announceRun(control, run);
  await auditCancellation(control, run);
  const summary = `${run.name}: ${runLabel(run)} ${run.status === "succeeded" || run.status === "failed" ? "" : "was "}${run.status}`;
  await auditRun(control, run, {
    type: "run_ended",
    actor: run.cancellation?.actor ?? SYSTEM,
    at: run.endedAt,
    summary,
    reason: run.error,
  });
  if (run.kind === "registry") await registryRunEnded(control, run);
  await advanceNeighbours(control, affected);
  await activeRuns(control).delete(id);
}
