import { Forbidden, Refused } from "../../lib/base/errors.js";
import { randomKey } from "../../lib/base/hash.js";
import type { Clock } from "../../lib/control/ports.js";
import type { Assignment, CallResult, RunnerService } from "../../lib/step-kit/protocol.js";

/** What one call of a job does. By default it succeeds after ten seconds. */
export interface Scripted {
  seconds?: number;
  result?: CallResult;
  log?: string;
  /** The runner goes silent for good, as when its machine is lost. */
  hangs?: boolean;
  effect?: Effect;
}

/** What a call does outside Slipway. */
export interface Effect {
  /** It asks the control plane before it begins, as Terraform does before an apply. */
  asksFirst?: boolean;
  begin?(): void;
  /** Only if the call gets to its end and succeeds. */
  finish?(): void;
}

export type JobScript = (assignment: Assignment) => Scripted | undefined;

/** A call that a runner really made: the side effect that must not be repeated. */
export interface JobCall extends Assignment {
  startedAt: number;
  endedAt?: number;
}

export interface RunnerSetting {
  clock: Clock;
  service: RunnerService;
  script: JobScript;
  /** Kills the runner. */
  signal: AbortSignal;
  onCall(call: JobCall): void;
}

export const CLEAN_UP_SECONDS = 3;
const ATTEMPTS = 5;

/** Speaks the runner protocol, and lets virtual time pass in place of the work. */
export async function runScripted(ticket: string, { clock, service, script, signal, onCall }: RunnerSetting) {
  const pass = { ticket, key: randomKey() };
  const sleep = (ms: number) => clock.sleep(ms, signal);

  async function persist<T>(request: () => Promise<T>): Promise<T> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await request();
      } catch (error) {
        if (error instanceof Forbidden || error instanceof Refused || attempt === ATTEMPTS) throw error;
        await sleep(1000 * attempt);
      }
    }
  }

  async function mayChange(): Promise<boolean> {
    try {
      await persist(() => service.beginChange(pass));
      return true;
    } catch (error) {
      if (error instanceof Refused) return false;
      throw error;
    }
  }

  async function work(assignment: Assignment): Promise<CallResult> {
    const { seconds = 10, result = { status: "succeeded" }, log, hangs, effect } = script(assignment) ?? {};
    if (log) await persist(() => service.appendLog(pass, 0, Buffer.from(log)));
    if (effect?.asksFirst && !(await mayChange())) return { status: "cancelled" };
    signal.throwIfAborted();
    effect?.begin?.();
    if (hangs) await sleep(Number.POSITIVE_INFINITY);
    const end = clock.now() + seconds * 1000;
    while (end - clock.now() > assignment.heartbeatMs) {
      await sleep(assignment.heartbeatMs);
      const answer = await service.heartbeat(pass).catch((error) => {
        if (error instanceof Forbidden) throw error;
      });
      if (answer?.cancel) return sleep(CLEAN_UP_SECONDS * 1000).then(() => ({ status: "cancelled" }));
    }
    if (end > clock.now()) await sleep(end - clock.now());
    if (result.status === "succeeded") effect?.finish?.();
    return result;
  }

  try {
    const assignment = await persist(() => service.claim(pass));
    signal.throwIfAborted();
    const call: JobCall = { ...assignment, startedAt: clock.now() };
    const end = () => {
      call.endedAt ??= clock.now();
    };
    onCall(call);
    signal.addEventListener("abort", end);
    const result = await work(assignment).finally(() => {
      end();
      signal.removeEventListener("abort", end);
    });
    await persist(() => service.finish(pass, result));
  } catch (error) {
    if (!(error instanceof Forbidden)) throw error;
  }
}
