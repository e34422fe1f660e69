import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import { Refused } from "../base/errors.js";
import type { StepWork } from "../plan/plan.js";
import type { ProcessOptions, ProcessResult, StepContext } from "../step-kit/step.js";
import { Cancelled, Limit, unlessAborted } from "../step-kit/stopping.js";
import type { CallContext } from "./call-context.js";
import { runScriptFile, writeScript } from "./shells.js";

export async function stepContext(call: CallContext, work: StepWork, signal: AbortSignal): Promise<StepContext> {
  const { assignment, service, pass, machine, masker, log } = call.setting;
  const scratch = join(call.folder, "scratch");
  await Promise.all([scratch, machine.cacheFolder].map((folder) => mkdir(folder, { recursive: true })));
  let scripts = 0;

  const limited = (
    options: ProcessOptions | undefined,
    run: (options: ProcessOptions & { signal: AbortSignal }) => Promise<ProcessResult>,
  ): Promise<ProcessResult> => {
    const limit = new Limit(signal, options?.signal);
    return run({ ...options, cwd: options?.cwd ?? scratch, signal: limit.signal }).finally(() => limit.release());
  };

  return {
    assignment: { ...assignment, work },
    signal,
    scratch,
    cache: machine.cacheFolder,
    log: (line) => log.line(line),
    addSecret: (text) => masker.add(text),
    holdsSecret: (text) => masker.holds(text),
    workspace: () => call.checkOut(signal).then(() => call.workspace),
    exec: (command, args, options) => limited(options, (given) => call.exec(command, args, given)),
    async bash(script, options) {
      const file = await writeScript(call, `script-${++scripts}`, "bash", script);
      const env = { SLIPWAY_WORKSPACE: call.workspace, ...options?.env };
      return limited({ ...options, env }, (given) => runScriptFile(call, file, given));
    },
    aws: (role) => unlessAborted(call.aws.clientConfig(role), signal),
    async beginChange() {
      // A job that is already stopping must not mark its stage as changed.
      signal.throwIfAborted();
      await unlessAborted(service.beginChange(pass), signal).catch((error: unknown) => {
        throw error instanceof Refused ? new Cancelled(error.message) : error;
      });
    },
    upload: (file, blob) => call.blobs.upload(file, blob, signal),
    download: (blob, file) => call.blobs.download({ blob }, file, signal),
  };
}
