import { Invalid, problem } from "../base/errors.js";
import type { Plan } from "../plan/plan.js";
import type { Machine, States } from "./asl.js";
import type { MachineHost } from "./protocol.js";
import { ITEMS_PER_MACHINE, stageMachines } from "./stage-machine.js";
import { call, callWithToken, childExecution, machineOf, onError, stateName, whenEquals } from "./states.js";
import { waitMachine } from "./wait-machine.js";

export interface Compiled {
  /** The name of the run machine, whose input is a `RunInput`. */
  entry: string;
  /** Children before their parents. */
  machines: Machine[];
}

const FINISH = "Finish";
const GATE_ANSWER = "$.verdict";

/** Throws `Invalid` for a plan that no set of machines can hold. */
export function compile(plan: Plan, host: MachineHost): Compiled {
  if (plan.stages.length > ITEMS_PER_MACHINE) {
    const message = `"${plan.name}" has ${plan.stages.length} stages, and the limit is ${ITEMS_PER_MACHINE}. Divide it.`;
    throw new Invalid([problem("limit", message)]);
  }
  const nameOf = (kind: string, number: number): string => stateName(kind, number, plan.stages[number]?.name ?? "");
  const entryOf = (number: number): string => (number < plan.stages.length ? nameOf("Enter", number) : FINISH);

  const machines = [waitMachine(host)];
  const states: States = {
    Admit: { ...callWithToken(host, "admit"), ResultPath: GATE_ANSWER, ...onError(FINISH), Next: "Admitted" },
    Admitted: { Type: "Choice", Choices: [whenEquals(`${GATE_ANSWER}.next`, "run", entryOf(0))], Default: FINISH },
  };

  for (const [number, stage] of plan.stages.entries()) {
    const fields = { stage: number };
    const entered = nameOf("Entered", number);
    const leave = nameOf("Leave", number);
    const work = stage.jobs.length > 0 ? nameOf("Stage", number) : leave;
    const next = entryOf(number + 1);
    const left = next === FINISH ? FINISH : nameOf("Left", number);

    states[entryOf(number)] = {
      ...callWithToken(host, "enter", fields),
      ResultPath: GATE_ANSWER,
      ...onError(FINISH),
      Next: entered,
    };
    states[entered] = {
      Type: "Choice",
      Choices: [whenEquals(`${GATE_ANSWER}.next`, "run", work), whenEquals(`${GATE_ANSWER}.next`, "skip", next)],
      Default: FINISH,
    };
    if (work !== leave) {
      const { machine, parts } = stageMachines(stage, host);
      machines.push(...parts, machine);
      states[work] = { ...childExecution(host, machine, fields), ...onError(leave), Next: leave };
    }
    states[leave] = { ...call(host, "leave", fields), ResultPath: GATE_ANSWER, ...onError(FINISH), Next: left };
    if (left !== FINISH) {
      const goOn = whenEquals(`${GATE_ANSWER}.Payload.next`, "run", next);
      states[left] = { Type: "Choice", Choices: [goOn], Default: FINISH };
    }
  }
  states[FINISH] = { ...call(host, "finish"), End: true };

  const run = machineOf(host, "run", { StartAt: "Admit", States: states });
  const distinct = new Map([...machines, run].map((machine) => [machine.name, machine]));
  return { entry: run.name, machines: [...distinct.values()] };
}
