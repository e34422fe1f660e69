import { Invalid, problem } from "../base/errors.js";
import type { Plan, Stage } from "../plan/plan.js";
import { inWaves } from "../plan/waves.js";
import type { Flow, Machine, State, States } from "./asl.js";
import type { GateAnswer, MachineHost } from "./protocol.js";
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
const WAVE_ANSWERS = "$.wave";

/** Throws `Invalid` for a plan that no set of machines can hold. */
export function compile(plan: Plan, host: MachineHost): Compiled {
  if (plan.stages.length > ITEMS_PER_MACHINE) {
    const message = `"${plan.name}" has ${plan.stages.length} stages, and the limit is ${ITEMS_PER_MACHINE}. Divide it.`;
    throw new Invalid([problem("limit", message)]);
  }
  const nameOf = (kind: string, number: number): string => stateName(kind, number, plan.stages[number]?.name ?? "");
  const waves = inWaves([...plan.stages.keys()], (number) => plan.stages[number]?.wave);
  const entryOf = ([first, ...others]: number[] = []): string => {
    if (first === undefined) return FINISH;
    return others.length > 0 ? stateName("Wave", first, plan.stages[first]?.wave ?? "") : nameOf("Enter", first);
  };

  const machines = [waitMachine(host)];

  /** The states of one stage. They go on to `next` if the stage succeeds or is left out, and otherwise to `stop`. */
  function stageStates(number: number, next: string, stop: string): States {
    const stage = plan.stages[number] as Stage;
    const fields = { stage: number };
    const entered = nameOf("Entered", number);
    const leave = nameOf("Leave", number);
    const work = stage.jobs.length > 0 ? nameOf("Stage", number) : leave;
    const left = next === stop ? stop : nameOf("Left", number);
    const states: States = {};

    states[nameOf("Enter", number)] = {
      ...callWithToken(host, "enter", fields),
      ResultPath: GATE_ANSWER,
      ...onError(stop),
      Next: entered,
    };
    states[entered] = {
      Type: "Choice",
      Choices: [whenEquals(`${GATE_ANSWER}.next`, "run", work), whenEquals(`${GATE_ANSWER}.next`, "skip", next)],
      Default: stop,
    };
    if (work !== leave) {
      const { machine, parts } = stageMachines(stage, host);
      machines.push(...parts, machine);
      states[work] = { ...childExecution(host, machine, fields), ...onError(leave), Next: leave };
    }
    states[leave] = { ...call(host, "leave", fields), ResultPath: GATE_ANSWER, ...onError(stop), Next: left };
    if (left !== stop) {
      const goOn = whenEquals(`${GATE_ANSWER}.Payload.next`, "run", next);
      states[left] = { Type: "Choice", Choices: [goOn], Default: stop };
    }
    return states;
  }

  /** A branch never fails, because that would abort the others in the middle of their stages. */
  function branch(number: number): Flow {
    const [passed, stopped] = [nameOf("Passed", number), nameOf("Stopped", number)];
    const ending = (next: GateAnswer["next"]): State => ({ Type: "Pass", Result: { next }, End: true });
    return {
      StartAt: nameOf("Enter", number),
      States: { ...stageStates(number, passed, stopped), [passed]: ending("run"), [stopped]: ending("stop") },
    };
  }

  function waveStates(wave: [number, ...number[]], next: string): States {
    const joined = next === FINISH ? FINISH : nameOf("Joined", wave[0]);
    const Branches = wave.map(branch);
    const fork: State = { Type: "Parallel", Branches, ResultPath: WAVE_ANSWERS, ...onError(FINISH), Next: joined };
    if (joined === FINISH) return { [entryOf(wave)]: fork };
    const And = wave.map((_, index) => ({ Variable: `${WAVE_ANSWERS}[${index}].next`, StringEquals: "run" }));
    return { [entryOf(wave)]: fork, [joined]: { Type: "Choice", Choices: [{ And, Next: next }], Default: FINISH } };
  }

  const states: States = {
    Admit: { ...callWithToken(host, "admit"), ResultPath: GATE_ANSWER, ...onError(FINISH), Next: "Admitted" },
    Admitted: {
      Type: "Choice",
      Choices: [whenEquals(`${GATE_ANSWER}.next`, "run", entryOf(waves[0]))],
      Default: FINISH,
    },
  };
  for (const [index, wave] of waves.entries()) {
    const next = entryOf(waves[index + 1]);
    Object.assign(states, wave.length > 1 ? waveStates(wave, next) : stageStates(wave[0], next, FINISH));
  }
  states[FINISH] = { ...call(host, "finish"), End: true };

  const run = machineOf(host, "run", { StartAt: "Admit", States: states });
  const distinct = new Map([...machines, run].map((machine) => [machine.name, machine]));
  return { entry: run.name, machines: [...distinct.values()] };
}
