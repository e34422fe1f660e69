import { Forbidden } from "../../base/errors.js";
import type { StepReport } from "../../step-kit/protocol.js";

/** Changes this close together, such as one step's end and the next one's start, travel in one report. */
const SETTLE_MS = 25;

export interface HeartbeatHooks {
  send(steps?: StepReport[]): Promise<{ cancel: boolean }>;
  onCancel(): void;
  onForbidden(error: Forbidden): void;
}

/** Tells the control plane that the job is alive and how far it is, and learns of a cancel. Beats never overlap. */
export class Heartbeat {
  private unsent: StepReport[] | undefined;
  private timer: NodeJS.Timeout | undefined;
  private beating: Promise<void> | undefined;
  private stopped = false;

  constructor(
    private readonly intervalMs: number,
    private readonly hooks: HeartbeatHooks,
  ) {
    this.schedule(intervalMs);
  }

  report(steps: StepReport[]): void {
    if (!this.unsent && !this.beating) this.schedule(SETTLE_MS);
    this.unsent = steps;
  }

  async stop(): Promise<void> {
    this.stopped = true;
    clearTimeout(this.timer);
    await this.beating;
  }

  private schedule(milliseconds: number): void {
    clearTimeout(this.timer);
    if (this.stopped) return;
    this.timer = setTimeout(() => {
      this.beating = this.beat().then((nextMs) => {
        this.beating = undefined;
        this.schedule(nextMs);
      });
    }, milliseconds);
  }

  private async beat(): Promise<number> {
    const steps = this.unsent;
    this.unsent = undefined;
    try {
      if ((await this.hooks.send(steps)).cancel) this.hooks.onCancel();
      return this.unsent ? SETTLE_MS : this.intervalMs;
    } catch (error) {
      // Keep working through an outage. Only the control plane decides to give a job up.
      if (error instanceof Forbidden) this.hooks.onForbidden(error);
      this.unsent ??= steps;
      return this.intervalMs;
    }
  }
}
