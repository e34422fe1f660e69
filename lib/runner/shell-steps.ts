import { systemClock } from "../base/clock.js";
import { messageOf } from "../base/errors.js";
import { isoTime, SECOND } from "../base/time.js";
import type { ShellStep } from "../plan/plan.js";
import type { StepReport } from "../step-kit/protocol.js";
import { Cancelled, duration, Limit } from "../step-kit/stopping.js";

export interface StepsHost {
  /** Prepares a step, and returns a function that makes one attempt and gives the exit code. */
  prepare(step: ShellStep, index: number): Promise<(signal: AbortSignal) => Promise<number>>;
  /** Ends ordinary steps: the job is cancelled, or its time is up. */
  interrupted: AbortSignal;
  /** Ends clean-up steps too. */
  over: AbortSignal;
  log(line: string): void;
  changed(): void;
}

type Outcome = Pick<StepReport, "status" | "exitCode" | "error">;

export function queuedReports(steps: ShellStep[]): StepReport[] {
  return steps.map(({ name }) => ({ name, status: "queued", attempts: 0, exitCode: null }));
}

/** Runs a blueprint job's steps in order, by their `when`, and keeps their reports up to date. */
export async function runSteps(steps: ShellStep[], reports: StepReport[], host: StepsHost): Promise<void> {
  for (const [index, step] of steps.entries()) {
    const report = reports[index] as StepReport;
    if (isDue(step, reports, host)) {
      Object.assign(report, { status: "running", startedAt: isoTime(Date.now()) });
      host.log(`==> ${step.name}`);
      const outcome = await runStep(step, index, report, host);
      if (outcome.error) host.log(`Error: ${outcome.error}`);
      Object.assign(report, outcome, { endedAt: isoTime(Date.now()) });
    } else report.status = "skipped";
    host.changed();
  }
}

function isDue(step: ShellStep, reports: StepReport[], { interrupted, over }: StepsHost): boolean {
  if (!step.enabled || over.aborted) return false;
  const timedOut = interrupted.aborted && !(interrupted.reason instanceof Cancelled);
  const failed = timedOut || reports.some((report) => report.status === "failed");
  return step.when === "always" || (step.when === "on_failure" ? failed : !failed && !interrupted.aborted);
}

async function runStep(step: ShellStep, index: number, report: StepReport, host: StepsHost): Promise<Outcome> {
  const signal = step.when === "on_success" ? host.interrupted : host.over;
  try {
    const attempt = await host.prepare(step, index);
    for (;;) {
      report.attempts++;
      host.changed();
      const outcome = await attemptOnce(attempt, step, signal);
      if (outcome.status === "succeeded" || signal.aborted || report.attempts > step.retries) return outcome;
      const pause = step.retryDelaySeconds > 0 ? ` in ${duration(step.retryDelaySeconds)}` : "";
      host.log(`Attempt ${report.attempts} of ${step.retries + 1}: ${outcome.error}. Trying again${pause}.`);
      await systemClock.sleep(step.retryDelaySeconds * SECOND, signal);
    }
  } catch (error) {
    return endedBy(signal.aborted ? signal.reason : error);
  }
}

async function attemptOnce(
  attempt: (signal: AbortSignal) => Promise<number>,
  { timeoutSeconds }: ShellStep,
  signal: AbortSignal,
): Promise<Outcome> {
  const limit = new Limit(signal);
  if (timeoutSeconds) limit.after(timeoutSeconds, `The step timed out after ${duration(timeoutSeconds)}`);
  try {
    const exitCode = await attempt(limit.signal);
    if (exitCode === 0) return { status: "succeeded", exitCode };
    return { status: "failed", exitCode, error: `The script exited with code ${exitCode}` };
  } catch (error) {
    if (!limit.signal.aborted) throw error;
    return endedBy(limit.signal.reason);
  } finally {
    limit.release();
  }
}

function endedBy(reason: unknown): Outcome {
  return { status: reason instanceof Cancelled ? "cancelled" : "failed", exitCode: null, error: messageOf(reason) };
}
