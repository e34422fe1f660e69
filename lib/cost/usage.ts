import { offersTags } from "../aws/compute/runner-spec.js";
import { type Flow, Resources } from "../machine/asl.js";
import { compile } from "../machine/compile.js";
import type { MachineHost } from "../machine/protocol.js";
import type { Job, Plan, Stage } from "../plan/plan.js";
import { awaitedBy, isPassedOver, mayFollow } from "../plan/runner-sharing.js";
import { orderOf, skipReasons } from "../plan/stage-order.js";
import { typicalOf } from "./durations.js";

/** What is known about a job beyond the plan. Undefined takes what is typical for its type. */
export interface Assumptions {
  minutes?(job: Job): number | undefined;
  asks?(job: Job): boolean | undefined;
}

export interface JobUsage {
  stage: string | null;
  job: Job;
  /** `nowhere` is a job that only waits, and `agent` the user's own machine. */
  runsOn: "nowhere" | "lambda" | "fargate" | "codebuild" | "agent";
  /** From its start to its end, without waits for people or for a machine. */
  minutes: number;
  /** How many turns a runner takes on it. */
  calls: number;
  /** How many of those need a new runner. */
  starts: number;
  /** How many times the wait machine wakes it. */
  wakes: number;
  /** Whether the job's minutes pass between polls, with no runner working. */
  polls: boolean;
}

/** What one successful run uses, with every artifact built and nothing retried. */
export interface Usage {
  executions: number;
  states: number;
  orchestratorCalls: number;
  /** Without the jobs that are skipped or mocked. */
  jobs: JobUsage[];
}

const HOST: MachineHost = { orchestratorArn: "", roleArn: "", arnPrefix: "", namePrefix: "" };
const RUNS_ON = { control: "nowhere", light: "lambda", task: "fargate", build: "codebuild" } as const;
/** The wait machine's states Sleep, Wake and Again. */
const STATES_PER_WAKE = 3;

export const sum = <T>(items: T[], amount: (item: T) => number): number =>
  items.reduce((total, item) => total + amount(item), 0);

/** Follows the run's own machines along the path on which nothing fails. */
function walkMachines(plan: Plan): Omit<Usage, "jobs"> {
  const { entry, machines } = compile(plan, HOST);
  const definitions = new Map(machines.map(({ name, definition }) => [name, definition as Flow]));
  const counts = { executions: 0, states: 0, orchestratorCalls: 0 };

  function execute(machine: unknown): void {
    counts.executions++;
    walk(definitions.get(String(machine)) as Flow);
  }

  function walk({ StartAt, States }: Flow): void {
    for (let state = States[StartAt]; state !== undefined; ) {
      counts.states++;
      if (state.Type === "Parallel") state.Branches.forEach(walk);
      if (state.Type === "Task" && state.Resource === Resources.childExecution)
        execute(state.Parameters.StateMachineArn);
      else if (state.Type === "Task") counts.orchestratorCalls++;
      const next = state.Type === "Choice" ? state.Choices[0]?.Next : "Next" in state ? state.Next : undefined;
      state = next === undefined ? undefined : States[next];
    }
  }

  execute(entry);
  return counts;
}

function usageOfJob(stage: string | null, job: Job, assumed: Assumptions): JobUsage {
  const runsOn = offersTags(job.placement) ? RUNS_ON[job.placement.compute] : "agent";
  const typical = typicalOf(job);
  if (runsOn === "nowhere") {
    return { stage, job, runsOn, minutes: 0, calls: 0, starts: 0, wakes: typical.bakes ? 1 : 0, polls: false };
  }
  const minutes = assumed.minutes?.(job) ?? typical.minutes;
  const interval = typical.pollSeconds;
  const polls = interval === undefined ? 0 : Math.ceil((minutes * 60) / interval);
  const wakes = polls + ((assumed.asks?.(job) ?? typical.asks) ? 1 : 0);
  return { stage, job, runsOn, minutes, calls: 1 + wakes, starts: 1 + wakes, wakes, polls: interval !== undefined };
}

/** A job takes over the task of the prerequisite that ends last, where it may and no other job has. */
function usageOfStage(stage: Stage, assumed: Assumptions): JobUsage[] {
  const skipped = skipReasons(stage);
  const usages = stage.jobs.map((job, number) =>
    skipped[number] === undefined && job.mock === undefined ? usageOfJob(stage.name, job, assumed) : undefined,
  );
  const endsAt: number[] = [];
  const spares = new Map<number, Job>();
  for (const number of orderOf(stage)) {
    const usage = usages[number];
    if (usage === undefined || isPassedOver(usage.job)) continue;
    const awaited = awaitedBy(stage, number);
    const startsAt = Math.max(0, ...awaited.map((earlier) => endsAt[earlier] ?? 0));
    endsAt[number] = startsAt + usage.minutes;
    if (usage.runsOn !== "fargate") continue;
    const taken = awaited.find((earlier) => {
      const last = spares.get(earlier);
      return last !== undefined && endsAt[earlier] === startsAt && mayFollow(last, usage.job);
    });
    if (taken !== undefined && spares.delete(taken)) usage.starts--;
    spares.set(number, usage.job);
  }
  return usages.filter((usage) => usage !== undefined);
}

export function usageOf(plan: Plan, assumed: Assumptions = {}): Usage {
  const jobs = plan.stages.flatMap((stage) => usageOfStage(stage, assumed));
  const machines = walkMachines(plan);
  const wakes = sum(jobs, (job) => job.wakes);
  const waitExecutions = jobs.filter((job) => job.wakes > 0).length;
  return {
    executions: machines.executions + waitExecutions,
    states: machines.states + wakes * STATES_PER_WAKE + waitExecutions,
    orchestratorCalls: machines.orchestratorCalls + wakes,
    jobs,
  };
}
