import { Forbidden, NotFound, Refused } from "../../../lib/base/errors.js";
import { SECOND } from "../../../lib/base/time.js";
import type { Control } from "../../../lib/control/control.js";
import type { Run } from "../../../lib/control/model/run.js";
import { hasEnded } from "../../../lib/control/model/views.js";
import { InjectedFault } from "../../support/faults.js";
import { CloudHost, type LaptopHost } from "../../support/simulated-host.js";
import type { Evidence } from "./evidence.js";

export type Action = (control: Control) => Promise<unknown>;

export const wasRefused = (error: unknown): boolean =>
  [Refused, NotFound, Forbidden].some((kind) => error instanceof kind);

/** How people act: by chance, in whichever process is at hand, and without waiting for each other. */
export class People {
  underWay = 0;

  constructor(
    readonly evidence: Evidence,
    readonly host: CloudHost | LaptopHost,
    readonly random: () => number,
  ) {}

  pick<T>(choices: readonly T[]): T | undefined {
    return choices[Math.floor(this.random() * choices.length)];
  }

  /** People get refusals and errors, and shrug. Anything else is a bug. */
  background(work: () => Promise<unknown>): void {
    this.underWay++;
    (async () => work())()
      .catch((error) => {
        const expected = [error, error.cause].some((one) => wasRefused(one) || one instanceof InjectedFault);
        if (!expected && error.message !== "The engine is closed") this.host.errors.push(error);
      })
      .finally(() => this.underWay--);
  }

  start(action: Action): void {
    this.background(() => action(this.#process()));
  }

  /** A second click, or a second person with the same idea: at the same moment, or a few seconds later. */
  perhapsTwice(control: Control, action: Action): Promise<unknown> {
    if (this.random() < 0.35) {
      const delay = this.pick([0, 0, 2, 20])! * SECOND;
      if (delay === 0) this.start(action);
      else this.background(() => this.host.clock.sleep(delay).then(() => action(this.#process())));
    }
    return action(control);
  }

  /** Acts on one of the latest runs that fit, if there is any. */
  async withRun(fits: (run: Run) => unknown, action: (run: Run) => Promise<unknown>): Promise<void> {
    const run = this.pick((await this.evidence.team.runs()).filter(fits).slice(-4));
    if (run) await action(run);
  }

  /** A laptop has up to two processes, and the older one is the server. */
  #process(): Control {
    const { host } = this;
    if (host instanceof CloudHost) return host.invocation();
    const known = host.living[this.random() < 0.7 ? 0 : 1];
    return (known ?? host.spawn()).control;
  }
}

export const isOpen = ({ status }: Run): boolean => !hasEnded(status);
export const wentWrong = ({ status }: Run): boolean => status === "failed" || status === "cancelled";
