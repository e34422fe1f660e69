import type { Json } from "../../lib/base/json.js";
import type { Clock, Engine } from "../../lib/control/ports.js";
import { compile } from "../../lib/machine/compile.js";
import type { GateAnswer, MachineRequest } from "../../lib/machine/protocol.js";
import type { Job, Plan } from "../../lib/plan/plan.js";

/** For each job, the numbers of its prerequisites. */
export type Graph = number[][];

export function planOf(...stages: Graph[]): Plan {
  const job = (after: number[], number: number): Job => ({
    key: `j${number}`,
    name: `j${number}`,
    after,
    work: { kind: "shell", steps: [], env: {}, timeoutSeconds: 60, teardownSeconds: 1 },
    placement: { compute: "task", size: "small", architecture: "linux/amd64", toolchains: [], tags: [] },
  });
  return {
    format: 1,
    kind: "pipeline",
    name: "shop",
    stages: stages.map((graph, number) => ({ name: `s${number}`, onFailure: "halt", jobs: graph.map(job) })),
  };
}

export const chain = (size: number): Graph => Array.from({ length: size }, (_, job) => (job ? [job - 1] : []));
export const wide = (size: number): Graph => Array.from({ length: size }, () => []);
/** The smallest graph that fork-join cannot express. */
export const N_SHAPE: Graph = [[], [], [0, 1], [1]];

export function randomFrom(seed: number): () => number {
  let state = seed;
  return () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
}

/** Edges reach back at most `reach` jobs. The numbers are shuffled, so prerequisites do not come first. */
export function randomGraph(random: () => number, size: number, density: number, reach = size): Graph {
  const numbers = wide(size)
    .map((_, number) => ({ number, key: random() }))
    .sort((a, b) => a.key - b.key)
    .map(({ number }) => number);
  const graph = wide(size);
  for (const [rank, job] of numbers.entries()) {
    graph[job] = numbers.slice(Math.max(0, rank - reach), rank).filter(() => random() < density);
  }
  return graph;
}

export const labelOf = (call: MachineRequest): string =>
  [call.op, "stage" in call ? call.stage : "", "job" in call ? call.job : ""].join(" ").trim();

export interface Script {
  seconds?: (stage: number, job: number) => number;
  /** By label, such as `enter 1`. The default is `run`. */
  verdicts?: Record<string, GateAnswer["next"]>;
  /** Calls that throw, by label, with how many times. */
  failures?: Record<string, number>;
}

/** The least orchestrator that keeps the protocol: idempotent, and it starts a job the moment the machine asks. */
export class ModelOrchestrator {
  engine!: Engine;
  readonly calls: string[] = [];
  readonly started = new Map<string, number>();
  readonly ended = new Map<string, number>();
  finishedAt: number | undefined;
  readonly #tokens = new Map<string, string>();
  readonly #joins = new Map<string, MachineRequest & { op: "join" }>();
  readonly #failures: Record<string, number>;

  constructor(
    readonly plan: Plan,
    readonly clock: Clock,
    readonly script: Script = {},
  ) {
    this.#failures = { ...script.failures };
  }

  async launch(run = "run-1") {
    const { entry, machines } = compile(this.plan, this.engine.host);
    for (const machine of machines) await this.engine.register(machine);
    await this.engine.start({ machine: entry, name: run }, { run });
    return { machine: entry, name: run };
  }

  invoke = async (payload: Json): Promise<Json> => {
    const call = payload as MachineRequest;
    const label = labelOf(call);
    this.calls.push(label);
    if (this.#failures[label]) {
      this.#failures[label]--;
      throw new Error(`${label} failed`);
    }
    const verdict = { next: this.script.verdicts?.[label] ?? "run" };
    if (call.op === "leave") return verdict;
    if (call.op === "admit" || call.op === "enter") await this.engine.answer(call.token, verdict);
    if (call.op === "finish") this.finishedAt ??= this.clock.now();
    if (call.op === "fault") await this.#end(`${call.stage} ${call.job}`);
    if (call.op === "job") await this.#start(call);
    if (call.op === "join") {
      this.#joins.set(label, call);
      await this.#releaseJoins();
    }
    return null;
  };

  /** What a reconciler does: sends again the answers that a crash may have lost. */
  async repair() {
    for (const [job, token] of this.#tokens) if (this.ended.has(job)) await this.engine.answer(token, {});
    await this.#releaseJoins();
  }

  async #start({ stage, job, token }: MachineRequest & { op: "job" }) {
    const key = `${stage} ${job}`;
    this.#tokens.set(key, token);
    if (this.ended.has(key)) return this.engine.answer(token, {});
    if (this.started.has(key)) return;
    this.started.set(key, this.clock.now());
    const work = this.clock.sleep(1000 * (this.script.seconds?.(stage, job) ?? 1));
    // An engine that has crashed refuses the answer, which `repair` then sends to its successor.
    work.then(() => this.#end(key)).catch(() => {});
  }

  async #end(key: string) {
    if (!this.ended.has(key)) this.ended.set(key, this.clock.now());
    const token = this.#tokens.get(key);
    if (token) await this.engine.answer(token, {});
    await this.#releaseJoins();
  }

  async #releaseJoins() {
    for (const [label, { stage, job, token }] of this.#joins) {
      if (!this.plan.stages[stage]!.jobs[job]!.after.every((before) => this.ended.has(`${stage} ${before}`))) continue;
      await this.engine.answer(token, {});
      this.#joins.delete(label);
    }
  }
}
