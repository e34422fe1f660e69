import { setMaxListeners } from "node:events";
import { codeOf, Forbidden, messageOf } from "../base/errors.js";
import { randomKey } from "../base/hash.js";
import { clip } from "../base/text.js";
import {
  type Assignment,
  type CallResult,
  MAX_MESSAGE_LENGTH,
  type Pass,
  type RunnerService,
} from "../step-kit/protocol.js";
import { Cancelled } from "../step-kit/stopping.js";
import { CallContext, type CallSetting, type RunnerMachine } from "./call-context.js";
import { Masker } from "./masking/masker.js";
import { JobFolder } from "./process/job-folder.js";
import { runShellJob } from "./shell-job.js";
import { runStepJob } from "./step-job.js";
import { Heartbeat } from "./transport/heartbeat.js";
import { JobLog } from "./transport/job-log.js";

export type { RunnerMachine } from "./call-context.js";

/** A job that does not name a secret masks it only from this length. Shorter text would often match by chance. */
const SHORTEST_UNNAMED_SECRET = 8;

/**
 * Does the work that a ticket stands for, reports the result and cleans up. Rejects only if the control plane cannot be
 * reached for the claim or the result. Returns quietly if the ticket is, or becomes, invalid. Gives the pass it used.
 */
export async function runTicket(ticket: string, service: RunnerService, machine: RunnerMachine): Promise<Pass> {
  const pass = { ticket, key: randomKey() };
  try {
    await runAssignment(await service.claim(pass), pass, service, machine);
  } catch (error) {
    if (!(error instanceof Forbidden)) throw error;
  }
  return pass;
}

async function runAssignment(assignment: Assignment, pass: Pass, service: RunnerService, machine: RunnerMachine) {
  const cancel = new AbortController();
  const disown = new AbortController();
  const stopMachine = (): void => cancel.abort(new Cancelled(messageOf(machine.signal?.reason)));
  const onForbidden = (error: Forbidden): void => {
    for (const controller of [disown, cancel]) controller.abort(new Cancelled(error.message));
  };
  if (machine.signal) setMaxListeners(0, machine.signal);
  if (machine.signal?.aborted) stopMachine();
  machine.signal?.addEventListener("abort", stopMachine);

  const heartbeat = new Heartbeat(assignment.heartbeatMs, {
    send: (steps) => service.heartbeat(pass, steps),
    onCancel: () => cancel.abort(new Cancelled("The job was cancelled")),
    onForbidden,
  });
  const masker = new Masker();
  for (const secret of machine.knownSecrets ?? []) if (secret.length >= SHORTEST_UNNAMED_SECRET) masker.add(secret);
  const log = new JobLog(masker, (sequence, chunk) =>
    service.appendLog(pass, sequence, chunk).catch((error: unknown) => {
      if (error instanceof Forbidden) onForbidden(error);
      throw error;
    }),
  );
  const setting: CallSetting = {
    ...{ assignment, service, pass, machine, masker, log },
    cancelled: cancel.signal,
    disowned: disown.signal,
    report: (steps) => heartbeat.report(steps),
  };

  let folder: JobFolder | undefined;
  try {
    const result = await JobFolder.create(machine.workFolder)
      .then((created) => {
        folder = created;
        return perform(new CallContext(setting, created));
      })
      .catch((error: unknown): CallResult => {
        if (cancel.signal.aborted) return { status: "cancelled", error: messageOf(cancel.signal.reason) };
        return { status: "failed", error: describe(error) };
      });
    if (assignment.work.kind === "step" && "error" in result && result.error) log.line(`Error: ${result.error}`);
    await log.close();
    await heartbeat.stop();
    if (!disown.signal.aborted) await service.finish(pass, presentable(result, masker, log.failure));
  } finally {
    machine.signal?.removeEventListener("abort", stopMachine);
    await heartbeat.stop();
    // Remove the folder after reporting, so that the next job need not wait. A failed removal does not fail the job.
    await folder?.remove().catch(() => {});
  }
}

async function perform(call: CallContext): Promise<CallResult> {
  const { work } = call.setting.assignment;
  try {
    if (work.kind === "shell") return await runShellJob(call, work);
    return await runStepJob(call, work);
  } finally {
    await call.end();
  }
}

function describe(error: unknown): string {
  return `${codeOf(error) === "ENOSPC" ? "The runner's disk is full: " : ""}${messageOf(error)}`;
}

/** Masks a result's texts and then shortens them. In the other order, a cut secret would escape masking. */
function presentable(result: CallResult, masker: Masker, logFailure: unknown): CallResult {
  const shown = (text: string): string => clip(masker.mask(text), MAX_MESSAGE_LENGTH);
  if (result.status === "polling") return result;
  if (result.status === "approval") return { ...result, context: shown(result.context) };
  const lost = logFailure ? [`The end of the log could not be stored: ${messageOf(logFailure)}`] : [];
  const error = [result.error ?? [], lost].flat().join("\n");
  return error ? { ...result, error: shown(error) } : result;
}
