import { MINUTE, SECOND } from "../../base/time.js";
import { type MachineRequest, TURNS_PER_EXECUTION, type WakeAnswer } from "../../machine/protocol.js";
import type { Control } from "../control.js";
import type { Run, Tokens } from "../model/run.js";
import type { ExecutionRef } from "../ports.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";
import { answerAll, withToken } from "./task-tokens.js";

// A timer is an execution of the wait machine. Once it has rung, it holds its token until it is set again or cleared.

interface Timer {
  name: string;
  turn: number;
  dueAt: number;
  execution: ExecutionRef;
  tokens?: Tokens;
  cleared?: boolean;
}

/** A timer that is this late was lost on the way to the engine. */
const LOST_AFTER_MS = 2 * MINUTE;

const timers = (control: Control, run: string): Table<Timer> => new Table(control, TableKeys.ofRun(run, "timer/"));

async function dismiss(control: Control, timer: Timer): Promise<void> {
  if (timer.tokens) await answerAll(control, timer.tokens, { next: "end" } satisfies WakeAnswer);
  else await control.engine.stop(timer.execution);
}

/** Makes sure that the run is woken at `dueAt`, by the process that executes it. */
export async function ensureTimer(control: Control, run: Run, name: string, dueAt: number): Promise<void> {
  const machine = run.machines?.wait ?? "";
  const now = control.clock.now();
  let before: Timer | undefined;
  const timer = await timers(control, run.id).update(name, (current) => {
    before = current?.cleared ? undefined : current;
    const ticking = before !== undefined && before.tokens === undefined;
    if (ticking && before && before.dueAt <= Math.max(dueAt, now) && now < before.dueAt + LOST_AFTER_MS)
      return undefined;
    const turn = (current?.turn ?? 0) + 1;
    const continues = before?.tokens !== undefined && turn % TURNS_PER_EXECUTION !== 0;
    const fresh = { machine, name: `${run.id}-${name.replace(".", "-")}-${turn}` };
    return { name, turn, dueAt: Math.max(dueAt, now), execution: continues && before ? before.execution : fresh };
  });
  if (timer === undefined) return;

  const wait = { run: run.id, timer: name, turn: timer.turn, seconds: Math.ceil((timer.dueAt - now) / SECOND) };
  if (before?.tokens && before.execution.name === timer.execution.name) {
    await answerAll(control, before.tokens, { next: "wait", ...wait } satisfies WakeAnswer);
    return;
  }
  if (before) await dismiss(control, before);
  await control.engine.start(timer.execution, wait);
  // Whoever cleared or replaced the timer meanwhile found no execution to stop.
  const current = await timers(control, run.id).get(name);
  if (current?.cleared || current?.execution.name !== timer.execution.name) await control.engine.stop(timer.execution);
}

/** Stores the token of a timer that has rung. A replaced or cleared timer is told to end, and gives false. */
export async function ringTimer(control: Control, call: Extract<MachineRequest, { op: "wake" }>): Promise<boolean> {
  const rung = await timers(control, call.run).update(call.timer, (timer) =>
    timer?.turn === call.turn && !timer.cleared ? { ...timer, tokens: withToken(timer.tokens, call.token) } : undefined,
  );
  if (!rung) await control.engine.answer(call.token, { next: "end" } satisfies WakeAnswer);
  return rung !== undefined;
}

/** The record is kept, because its `turn` keeps the next execution's name unique. */
export async function clearTimer(control: Control, run: string, name: string): Promise<void> {
  const timer = await timers(control, run).get(name);
  if (timer === undefined || timer.cleared) return;
  await dismiss(control, timer);
  const cleared = await timers(control, run).update(name, (current) => current && { ...current, cleared: true });
  if (cleared && (cleared.turn !== timer.turn || cleared.tokens?.length !== timer.tokens?.length))
    await dismiss(control, cleared);
}

export async function clearAllTimers(control: Control, run: string): Promise<void> {
  const { engine, settings } = control;
  for (const { name, cleared, execution } of await timers(control, run).all()) {
    if (!cleared) await clearTimer(control, run, name);
    // A timer whose process has died cannot receive the answer that ends it, so stop its execution.
    if (settings.runsCanSuspend && (await engine.status(execution)) === "suspended") await engine.stop(execution);
  }
}
