import { rm } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../base/errors.js";
import { randomKey } from "../base/hash.js";
import type { Pass, RunnerService } from "../step-kit/protocol.js";
import { foreignProcesses, killMarked } from "./process/process-tree.js";
import { type RunnerMachine, runTicket } from "./run-ticket.js";

const ASK_EVERY_MS = 300;

export interface DisposableMachine extends RunnerMachine {
  /** Whether nothing else runs on the machine, so that any new process is a job's. */
  isAlone: boolean;
  /** Writes to the machine's own log. */
  say(line: string): void;
}

/** Runs a ticket, and then each that the control plane hands on, on a machine that ends with this process. */
export async function runTickets(first: string, service: RunnerService, machine: DisposableMachine): Promise<void> {
  const { workFolder, signal } = machine;
  const processMark = randomKey();
  const residents = machine.isAlone ? await foreignProcesses() : undefined;

  async function cleanUp(): Promise<void> {
    const allEnded = await killMarked(processMark);
    // A daemon that has dropped its environment carries no mark. Ending the machine ends it too.
    if (!allEnded || (residents && (await foreignProcesses()).some((pid) => !residents.includes(pid))))
      throw new Error("A process of the last job is still running");
    await rm(workFolder, { recursive: true, force: true, maxRetries: 3 });
  }

  async function following(pass: Pass): Promise<string | undefined> {
    while (!signal?.aborted) {
      const next = await service.next(pass);
      if (next.kind === "none") break;
      if (next.kind === "ticket") return cleanUp().then(() => (signal?.aborted ? undefined : next.ticket));
      await sleep(ASK_EVERY_MS);
    }
    return undefined;
  }

  for (let ticket: string | undefined = first; ticket !== undefined; ) {
    const pass: Pass = await runTicket(ticket, service, { ...machine, processMark });
    // A ticket that is left unclaimed is withdrawn, and its job gets a new runner.
    ticket = await following(pass).catch((error: unknown) => {
      machine.say(`The runner takes no further job: ${messageOf(error)}`);
      return undefined;
    });
  }
}
