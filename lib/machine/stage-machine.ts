import { Invalid, problem } from "../base/errors.js";
import type { Stage } from "../plan/plan.js";
import { type Flow, Limits, type Machine, type States } from "./asl.js";
import { reducedGraph, type Vertex } from "./graph.js";
import { layOut, type Sequence, type Step } from "./layout.js";
import type { MachineHost } from "./protocol.js";
import {
  call,
  callWithToken,
  childExecution,
  goTo,
  machineOf,
  onError,
  stateName,
  WORST_TASK_EVENTS,
} from "./states.js";

/**
 * How many jobs or stages one execution holds. Each costs at most three tasks and four more events, and the history
 * must hold them even if every task uses every retry. This limit also keeps a definition well within its size.
 */
export const ITEMS_PER_MACHINE = Math.floor((Limits.historyEvents - 2) / (3 * WORST_TASK_EVENTS + 4));

/** A stage of this size splits into few enough parts to fit in one fork. */
export const MAX_JOBS_PER_STAGE = 10_000;

const STAGE = { "stage.$": "$.stage" };

/** The stage's own machine, whose input is `{ run, stage }`, and the parts that it starts if it had to be split. */
export function stageMachines(stage: Stage, host: MachineHost): { machine: Machine; parts: Machine[] } {
  if (stage.jobs.length > MAX_JOBS_PER_STAGE) {
    const name = stage.name === null ? "A stage" : `Stage "${stage.name}"`;
    const message = `${name} has ${stage.jobs.length} jobs, and the limit is ${MAX_JOBS_PER_STAGE}. Divide it.`;
    throw new Invalid([problem("limit", message)]);
  }
  const jobs = reducedGraph(stage.jobs);
  if (jobs.length <= ITEMS_PER_MACHINE) {
    return { machine: machineOf(host, "stage", flowOf(layOut(jobs), host)), parts: [] };
  }

  const parts: Machine[] = [];
  for (let first = 0; first < jobs.length; first += ITEMS_PER_MACHINE) {
    parts.push(machineOf(host, "part", flowOf(layOut(jobs.slice(first, first + ITEMS_PER_MACHINE)), host)));
  }
  // A failed part is not caught: the joins of the others would wait for its jobs for ever.
  const branches = parts.map((part, index): Flow => {
    const name = `Part ${index + 1}`;
    return { StartAt: name, States: { [name]: { ...childExecution(host, part, STAGE), End: true } } };
  });
  const states: States = { Parts: { Type: "Parallel", Branches: branches, ResultPath: null, End: true } };
  return { machine: machineOf(host, "stage", { StartAt: "Parts", States: states }), parts };
}

function flowOf(whole: Sequence, host: MachineHost): Flow {
  let forks = 0;

  function entryOf(step: Step): string {
    if (step.kind === "fork") return `Fork ${++forks}`;
    return stateName(step.joins ? "Join" : "Job", step.job.number, step.job.name);
  }

  function flow(sequence: Sequence): Flow {
    const entries = sequence.map(entryOf);
    const states: States = {};
    for (const [index, step] of sequence.entries()) {
      const next = entries[index + 1];
      if (step.kind === "job") addJob(states, host, step.job, step.joins, next);
      else {
        const branches = step.branches.map(flow);
        states[entries[index] as string] = { Type: "Parallel", Branches: branches, ResultPath: null, ...goTo(next) };
      }
    }
    return { StartAt: entries[0] as string, States: states };
  }

  return flow(whole);
}

function addJob(states: States, host: MachineHost, job: Vertex, joins: boolean, next: string | undefined): void {
  const fields = { ...STAGE, job: job.number };
  const work = stateName("Job", job.number, job.name);
  const fault = stateName("Fault", job.number, job.name);
  if (joins) {
    const join = stateName("Join", job.number, job.name);
    states[join] = { ...callWithToken(host, "join", fields), ...onError(fault), Next: work };
  }
  states[work] = { ...callWithToken(host, "job", fields), ...onError(fault), ...goTo(next) };
  // No Catch: if `fault` fails, the job has not ended, so nothing may follow. The stage fails, and the run goes on.
  states[fault] = { ...call(host, "fault", fields), ...goTo(next) };
}
