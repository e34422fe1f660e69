import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Invalid } from "../../lib/base/errors.js";
import { LOCAL_HOST } from "../../lib/local/engine/host.js";
import { type Flow, Limits, type Machine } from "../../lib/machine/asl.js";
import { compile } from "../../lib/machine/compile.js";
import { reducedGraph } from "../../lib/machine/graph.js";
import { layOut, MAX_BRANCHES, MAX_NESTING, type Sequence } from "../../lib/machine/layout.js";
import { ITEMS_PER_MACHINE, MAX_JOBS_PER_STAGE } from "../../lib/machine/stage-machine.js";
import { chain, type Graph, N_SHAPE, planOf, randomFrom, randomGraph, wide } from "./support.js";
import { flawsOf, flawsOfAll, statesOf } from "./validity.js";

const machinesOf = (...stages: Graph[]) => compile(planOf(...stages), LOCAL_HOST).machines;
const kindsOf = (machines: Machine[]) => machines.map(({ name }) => name.split("-")[1]);

/** `0 (1 | *2)` is job 0, then 1 beside 2, which waits at a join. */
function sketch(graph: Graph): string {
  const draw = (sequence: Sequence): string =>
    sequence
      .map((step) =>
        step.kind === "job" ? `${step.joins ? "*" : ""}${step.job.number}` : `(${step.branches.map(draw).join(" | ")})`,
      )
      .join(" ");
  return draw(layOut(reducedGraph(planOf(graph).stages[0]!.jobs)));
}

describe("the layout", () => {
  test.each<[string, Graph, string]>([
    ["a chain", chain(3), "0 1 2"],
    ["a chain written backwards", [[1], [2], []], "2 1 0"],
    ["strangers", wide(3), "(0 | 1 | 2)"],
    ["a diamond", [[], [0], [0], [1, 2]], "0 (1 | 2) 3"],
    ["implied and doubled edges", [[], [0, 0], [0, 1], [0, 1, 2]], "0 1 2 3"],
    ["two full layers", [[], [], [0, 1], [0, 1]], "(0 | 1) (2 | 3)"],
    ["an N", N_SHAPE, "(0 | 1 (*2 | 3))"],
    ["an N between two jobs", [[], [0], [0], [1, 2], [2], [3, 4]], "0 (1 | 2 (*3 | 4)) 5"],
    ["a diamond inside an N", [...N_SHAPE, [3], [3], [4, 5]], "(0 | 1 (*2 | 3 (4 | 5) 6))"],
  ])("of %s", (_name, graph, expected) => {
    expect(sketch(graph)).toBe(expected);
  });

  test("of a series-parallel graph has no join", () => {
    const build = (random: () => number, graph: Graph, after: number[], depth: number): number[] => {
      if (depth === 0 || random() < 0.15) return [graph.push(after) - 1];
      const first = build(random, graph, after, depth - 1);
      if (random() < 0.5) return build(random, graph, first, depth - 1);
      return [...first, ...build(random, graph, after, depth - 1)];
    };
    const hasNoJoin = (seed: number) => {
      const graph: Graph = [];
      build(randomFrom(seed), graph, [], 6);
      return !sketch(graph).includes("*");
    };
    fc.assert(fc.property(fc.nat(), hasNoJoin), { seed: 1, numRuns: 200 });
  });

  test("never nests beyond its limit", () => {
    const comb = Array.from({ length: 60 }, (_, job) => (job === 0 ? [] : [job % 2 ? job - 1 : job - 2]));
    let depth = 0;
    const depths = [...sketch(comb)].map((mark) => (depth += Number(mark === "(") - Number(mark === ")")));
    expect(Math.max(...depths)).toBe(MAX_NESTING);
  });
});

describe("machines", () => {
  test("come children first, and identical stages share one", () => {
    const { entry, machines } = compile(planOf(N_SHAPE, chain(2), N_SHAPE, []), LOCAL_HOST);
    expect(kindsOf(machines)).toEqual(["wait", "stage", "stage", "run"]);
    expect(entry).toBe(machines.at(-1)!.name);
    expect(machines.flatMap(flawsOf)).toEqual([]);
  });

  test("are named by their shape and role, and hold no content", () => {
    const plan = planOf(N_SHAPE);
    const before = compile(plan, LOCAL_HOST);
    plan.name = "another";
    Object.assign(plan.stages[0]!.jobs[0]!, { skip: "off", work: { kind: "step", params: { script: "deploy" } } });
    expect(compile(plan, LOCAL_HOST)).toEqual(before);
    expect(compile(plan, { ...LOCAL_HOST, roleArn: "other" }).entry).not.toBe(before.entry);
    expect(compile(planOf(chain(4)), LOCAL_HOST).entry).not.toBe(before.entry);
  });

  test("have a timeout and retries on every task", () => {
    const states = machinesOf(N_SHAPE, chain(300)).flatMap(({ definition }) => statesOf(definition as Flow));
    const tasks = states.flatMap(([, state]) => (state.Type === "Task" ? [state] : []));
    expect(tasks.length).toBeGreaterThan(600);
    expect(tasks.filter((task) => !task.Retry || !(task.TimeoutSeconds! < Limits.executionSeconds))).toEqual([]);
  });

  test("take any job name", () => {
    const names = ["deploy", "deploy", "$.x.$", '{% "a" %}', "部署", "__proto__", "y".repeat(500), "y".repeat(501)];
    const plan = planOf(wide(names.length));
    for (const [number, name] of names.entries()) plan.stages[0]!.jobs[number]!.name = name;
    plan.stages[0]!.name = "eu/west\n".repeat(30);
    const { machines } = compile(plan, LOCAL_HOST);
    expect(machines.flatMap(flawsOf)).toEqual([]);
    const states = statesOf(machines[1]!.definition as Flow).map(([name]) => name);
    expect(states.filter((name) => name.startsWith("Job")).slice(0, 5)).toEqual([
      "Job 0 deploy",
      "Job 1 deploy",
      "Job 2 x",
      "Job 3 a",
      "Job 4",
    ]);
  });
});

describe("partitions", () => {
  const plan = planOf(N_SHAPE, chain(2));

  test.each(["aws-us-gov", "aws-cn"])("every ARN in a machine for %s is of that partition", (partition) => {
    const host = JSON.parse(JSON.stringify(LOCAL_HOST).replaceAll("arn:aws:", `arn:${partition}:`));
    const arns = JSON.stringify(compile(plan, host).machines).match(/arn:[\w-]+:/g);
    expect(new Set(arns)).toEqual(new Set([`arn:${partition}:`]));
  });

  test("machines in the aws partition keep their names, which are the hashes of their definitions", () => {
    expect(compile(plan, LOCAL_HOST).machines.map(({ name }) => name)).toMatchInlineSnapshot(`
      [
        "slipway-wait-be631b82198c4b4a0bb6b1e6",
        "slipway-stage-ee0155f9f264dd2cb49dcf03",
        "slipway-stage-88e16f89dd80f69e3a3a12dc",
        "slipway-run-d877059fc01feebf65c9762f",
      ]
    `);
  });
});

describe("limits", () => {
  test("the largest machines fit in one request, with the longest names and ARNs", () => {
    const host = {
      orchestratorArn: `arn:aws-us-gov:lambda:us-gov-west-1:123456789012:function:${"f".repeat(64)}:${"a".repeat(48)}`,
      namePrefix: "p".repeat(50),
      arnPrefix: "arn:aws-us-gov:states:us-gov-west-1:123456789012:stateMachine:",
      roleArn: "role",
    };
    // In the second part every job has a join.
    const joined = wide(2 * ITEMS_PER_MACHINE).map((_, job) => (job < ITEMS_PER_MACHINE ? [] : [0]));
    const plan = planOf(joined, ...Array(ITEMS_PER_MACHINE - 1).fill(chain(1)));
    for (const stage of plan.stages) for (const named of [stage, ...stage.jobs]) named.name = "n".repeat(100);

    for (const { name, definition } of compile(plan, host).machines) {
      const request = JSON.stringify({ name, definition: JSON.stringify(definition) });
      expect(request.length).toBeLessThan(1_000_000);
      expect(name.length).toBeLessThanOrEqual(Limits.nameLength);
    }
  });

  test("a large stage is split, and a smaller one is not", () => {
    expect(kindsOf(machinesOf(chain(ITEMS_PER_MACHINE)))).toEqual(["wait", "stage", "run"]);
    const machines = machinesOf(randomGraph(randomFrom(1), ITEMS_PER_MACHINE + 1, 0.5));
    expect(kindsOf(machines)).toEqual(["wait", "part", "part", "stage", "run"]);
    expect(flawsOfAll(machines)).toEqual([]);
  });

  test("no fork is too wide, even in the largest stage", () => {
    const states = machinesOf(wide(MAX_JOBS_PER_STAGE)).flatMap(({ definition }) => statesOf(definition as Flow));
    const widths = states.flatMap(([, state]) => (state.Type === "Parallel" ? [state.Branches.length] : []));
    expect(Math.max(...widths)).toBe(MAX_BRANCHES);
    expect(states.filter(([name]) => name.startsWith("Job"))).toHaveLength(MAX_JOBS_PER_STAGE);
  });

  test("a very long chain needs no deep stack", () => {
    const backwards = wide(20_000).map((_, job) => (job < 19_999 ? [job + 1] : []));
    expect(reducedGraph(planOf(backwards).stages[0]!.jobs)[0]!.number).toBe(19_999);
  });

  test.each<[string, () => Graph[], string]>([
    ["too many jobs", () => [wide(MAX_JOBS_PER_STAGE + 1)], 'Stage "s0" has 10001 jobs, and the limit is 10000'],
    ["too many stages", () => Array(ITEMS_PER_MACHINE + 1).fill([]), '"shop" has 266 stages, and the limit is 265'],
    ["a cycle", () => [[[1], [0]]], 'Job "j0" waits for itself, through "j1"'],
    ["an unknown prerequisite", () => [[[7]]], 'Job "j0" waits for job 7'],
  ])("%s is invalid", (_name, stages, message) => {
    const compiling = () => machinesOf(...stages());
    expect(compiling).toThrow(Invalid);
    expect(compiling).toThrow(message);
  });
});

test.each<[string, object]>([
  ["MISSING_TRANSITION_TARGET", { A: { Type: "Pass", Next: "Z" } }],
  ["unreachable: B", { A: { Type: "Succeed" }, B: { Type: "Pass", Next: "C" }, C: { Type: "Pass", Next: "B" } }],
  ["variable: $v", { A: { Type: "Pass", Parameters: { "x.$": "$v" }, End: true } }],
  ["States.ALL not last", { A: { Type: "Task", Retry: [{ ErrorEquals: ["States.ALL"] }, { ErrorEquals: ["X"] }] } }],
])("the validity checks find: %s", (flaw, States) => {
  const flaws = flawsOfAll([{ name: "bad", definition: { StartAt: "A", States } as any }]);
  expect(flaws.join("\n").replaceAll("0.", "")).toContain(flaw);
});

test("the largest wave is one valid Parallel state, and a wave of one stage changes no machine", () => {
  const inOneWave = (count: number) => {
    const plan = planOf(...Array.from({ length: count }, () => chain(1)));
    return compile({ ...plan, stages: plan.stages.map((stage) => ({ ...stage, wave: "world" })) }, LOCAL_HOST).machines;
  };
  const machines = inOneWave(100);
  expect(flawsOfAll(machines)).toEqual([]);
  expect(Object.keys((machines.at(-1)!.definition as Flow).States)).toEqual([
    "Admit",
    "Admitted",
    "Wave 0 world",
    "Finish",
  ]);
  expect(inOneWave(1)).toEqual(machinesOf(chain(1)));
});
