import { Invalid, problem } from "../base/errors.js";
import { sortGraph } from "../plan/graph.js";
import type { Job } from "../plan/plan.js";

/** A job with only the edges that no longer path implies. */
export interface Vertex {
  number: number;
  name: string;
  /** Its place in the reduced graph. */
  rank: number;
  /** The ranks of its prerequisites, latest first. */
  before: number[];
}

/** The transitive reduction of a stage, prerequisites first. */
export function reducedGraph(jobs: readonly Job[]): Vertex[] {
  const order = checkedOrder(jobs);
  const ranks = new Int32Array(jobs.length);
  const vertices: Vertex[] = [];
  const ancestors: Int32Array[] = [];

  for (const [rank, number] of order.entries()) {
    const job = jobs[number] as Job;
    ranks[number] = rank;
    const vertex: Vertex = { number, name: job.name, rank, before: [] };
    const direct = new Int32Array((rank >> 5) + 1);
    const reached = new Int32Array(direct.length);
    for (const prerequisite of job.after) addBit(direct, ranks[prerequisite] ?? 0);

    // Take prerequisites latest first: only a later one can imply another, so skipping an implied edge is one bit test.
    for (let word = direct.length - 1; word >= 0; word--) {
      for (let open = unreached(direct, reached, word); open !== 0; open = unreached(direct, reached, word)) {
        const latest = word * 32 + 31 - Math.clz32(open);
        addBit(reached, latest);
        addAll(reached, ancestors[latest] as Int32Array);
        vertex.before.push(latest);
      }
    }
    vertices.push(vertex);
    ancestors.push(reached.subarray(0, ((vertex.before[0] ?? -1) >> 5) + 1));
  }
  return vertices;
}

function addBit(bits: Int32Array, index: number): void {
  bits[index >> 5] = (bits[index >> 5] ?? 0) | (1 << (index & 31));
}

function addAll(bits: Int32Array, more: Int32Array): void {
  for (let word = 0; word < more.length; word++) bits[word] = (bits[word] ?? 0) | (more[word] ?? 0);
}

function unreached(direct: Int32Array, reached: Int32Array, word: number): number {
  return (direct[word] ?? 0) & ~(reached[word] ?? 0);
}

/** Depth first, which keeps a chain together when a stage is cut into parts. */
function checkedOrder(jobs: readonly Job[]): number[] {
  for (const { name, after } of jobs) {
    const unknown = after.find((number) => jobs[number] === undefined);
    if (unknown !== undefined) throw invalid(`Job "${name}" waits for job ${unknown}, which its stage does not have`);
  }
  const { order, cycles } = sortGraph(jobs.map(({ after }) => after));
  const cycle = cycles[0]?.map((number) => jobs[number]?.name);
  if (cycle) throw invalid(`Job "${cycle[0]}" waits for itself, through "${cycle.at(-1)}"`);
  return order;
}

function invalid(message: string): Invalid {
  return new Invalid([problem("graph", message)]);
}
