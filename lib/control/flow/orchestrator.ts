import type { JsonObject } from "../../base/json.js";
import type { GateAnswer, MachineRequest } from "../../machine/protocol.js";
import type { Control } from "../control.js";
import { advanceJob, forceJobEnd, releaseJoin } from "../jobs/advance.js";
import { locateJob } from "../jobs/job.js";
import type { JobRef } from "../model/job.js";
import { hasEnded } from "../model/views.js";
import { updateJob } from "../runs/job-store.js";
import { gateAt } from "../runs/progress.js";
import { getRun, updateRun, withGate } from "../runs/runs.js";
import { withToken } from "../runs/task-tokens.js";
import { clearTimer, ringTimer } from "../runs/timers.js";
import { parseJobId } from "../store/ids.js";
import { advanceRuns } from "./advance.js";
import { awaitsCleanUp } from "./cancel.js";
import { finishRun } from "./finish.js";
import { leaveStage } from "./leave-stage.js";

async function arriveAtGate(control: Control, id: string, stage: number | null, token: string): Promise<void> {
  const run = await updateRun(control, id, (current) => {
    // A call that is delivered late must not replace the gate that the run has gone on to.
    const isLate = current.gate && (current.gate.stage ?? -1) > (stage ?? -1);
    return isLate ? undefined : withGate(current, stage, withToken(gateAt(current, stage)?.tokens, token));
  });
  if (run) await advanceRuns(control, [id]);
  else await control.engine.answer(token, { next: "stop" } satisfies GateAnswer);
}

async function wake(control: Control, call: Extract<MachineRequest, { op: "wake" }>): Promise<void> {
  if (!(await ringTimer(control, call))) return;
  // The timer may have been set just as the run ended, after its timers were cleared.
  if (hasEnded((await getRun(control, call.run)).status)) return clearTimer(control, call.run, call.timer);
  const job = parseJobId(call.timer);
  return job ? advanceJob(control, { run: call.run, ...job }, "machine") : advanceRuns(control, [call.run]);
}

async function leave(control: Control, id: string, stage: number): Promise<GateAnswer> {
  if (await awaitsCleanUp(control, id, stage)) return { next: "stop" };
  return leaveStage(control, id, stage, { willRetry: true });
}

const refOf = ({ run, stage, job }: JobRef): JobRef => ({ run, stage, job });

async function handle(control: Control, call: MachineRequest): Promise<unknown> {
  switch (call.op) {
    case "admit":
      return arriveAtGate(control, call.run, null, call.token);
    case "enter":
      return arriveAtGate(control, call.run, call.stage, call.token);
    case "join":
      await updateJob(control, call, ({ machine }) => ({
        machine: { ...machine, joinTokens: withToken(machine.joinTokens, call.token) },
      }));
      return releaseJoin(await locateJob(control, call));
    case "job":
      await updateJob(control, call, ({ machine }) => ({
        machine: { ...machine, reached: true, tokens: withToken(machine.tokens, call.token), answered: undefined },
      }));
      return advanceJob(control, refOf(call), "machine");
    case "fault":
      return forceJobEnd(control, refOf(call), {
        status: "failed",
        error: "Slipway's orchestrator kept failing on this job. The stage's execution history has the cause.",
      });
    case "wake":
      return wake(control, call);
    case "finish":
      return (await awaitsCleanUp(control, call.run)) || finishRun(control, call.run);
    default:
      throw new Error(`The orchestrator does not know the call ${JSON.stringify(call.op)}`);
  }
}

/** Handles a state machine's call. Every call is safe to repeat. Only machines can call, so the payload is trusted. */
export async function orchestrate(control: Control, payload: unknown): Promise<JsonObject> {
  const call = payload as MachineRequest;
  if (call.op === "leave") return leave(control, call.run, call.stage);
  await handle(control, call);
  return {};
}
