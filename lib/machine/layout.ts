// Fits a graph into sequences and fork-joins. The layout never orders two jobs that the graph leaves unordered;
// where it cannot hold an edge, the later job is marked to wait at a join.
import type { Vertex } from "./graph.js";

/** Steps that run one after another. */
export type Sequence = Step[];
export type Step = { kind: "job"; job: Vertex; joins: boolean } | { kind: "fork"; branches: Sequence[] };

/** Deeper forks are flattened into chains. This also keeps the work linear in the size of the graph. */
export const MAX_NESTING = 8;

/**
 * Wider forks are nested. ASL does not promise that all branches start at once, and at least one interpreter starts
 * only 40, so a join could wait for a branch that never starts.
 */
export const MAX_BRANCHES = 40;

/** A job, with those of its edges that stay inside the group being laid out. */
interface Node {
  job: Vertex;
  before: Node[];
  after: Node[];
  joins: boolean;
  group: number;
  /** Scratch space for one pass. Dense graphs are several times faster with it than with sets. */
  mark: "none" | "behind" | "ahead";
  unmet: number;
}

/** Lays out a slice of a reduced graph, in order. A job with a prerequisite outside the slice waits at a join. */
export function layOut(jobs: Vertex[]): Sequence {
  const first = jobs[0]?.rank ?? 0;
  const nodes: Node[] = [];
  for (const job of jobs) {
    const node: Node = { job, before: [], after: [], joins: false, group: 0, mark: "none", unmet: 0 };
    for (const rank of job.before) {
      const earlier = rank < first ? undefined : nodes[rank - first];
      if (earlier) {
        node.before.push(earlier);
        earlier.after.push(node);
      } else node.joins = true;
    }
    nodes.push(node);
  }
  return sequenceOf(nodes, 1);
}

function sequenceOf(nodes: Node[], depth: number): Sequence {
  groupInSeries(nodes);
  return separate(nodes).map((part): Step => {
    const [first] = part;
    if (first && part.length === 1) return { kind: "job", job: first.job, joins: first.joins };

    if (depth === MAX_NESTING) groupByChain(part);
    else if (groupByComponent(part) === 1) groupBySource(part);
    for (const node of part) node.joins ||= node.before.some(({ group }) => group !== node.group);
    return forkOf(separate(part).map((branch) => sequenceOf(branch, depth + 1)));
  });
}

function forkOf(branches: Sequence[]): Step {
  if (branches.length <= MAX_BRANCHES) return { kind: "fork", branches };
  const bundles: Sequence[] = [];
  for (let first = 0; first < branches.length; first += MAX_BRANCHES) {
    const bundle = branches.slice(first, first + MAX_BRANCHES);
    bundles.push(bundle.length === 1 ? bundle.flat() : [forkOf(bundle)]);
  }
  return forkOf(bundles);
}

/** Gathers each group, and drops the edges between groups. */
function separate(nodes: Node[]): Node[][] {
  const groups: Node[][] = [];
  for (const node of nodes) {
    const inside = ({ group }: Node): boolean => group === node.group;
    node.before = node.before.filter(inside);
    node.after = node.after.filter(inside);
    const members = groups[node.group] ?? [];
    members.push(node);
    groups[node.group] = members;
  }
  return groups;
}

/**
 * Cuts the jobs wherever all earlier jobs precede all later jobs. In a reduced graph, that is where every last job
 * behind the cut has an edge to every first job ahead of it, so counting those edges is enough.
 */
function groupInSeries(nodes: Node[]): void {
  let [behind, ahead, edges, group] = [0, 0, 0, 0];
  for (const node of nodes) {
    node.unmet = node.before.length;
    node.mark = node.unmet === 0 ? "ahead" : "none";
    if (node.unmet === 0) ahead++;
  }

  for (const node of nodes) {
    node.group = group;
    node.mark = "behind";
    ahead--;
    behind++;
    for (const earlier of node.before) {
      if (earlier.mark !== "behind") continue;
      earlier.mark = "none";
      behind--;
      edges -= countMarked(earlier.after, "ahead") + 1;
    }
    for (const later of node.after) {
      if (--later.unmet > 0) continue;
      later.mark = "ahead";
      ahead++;
      edges += countMarked(later.before, "behind");
    }
    if (edges === behind * ahead) group++;
  }
}

function countMarked(nodes: Node[], mark: Node["mark"]): number {
  let count = 0;
  for (const node of nodes) if (node.mark === mark) count++;
  return count;
}

/** Jobs that no path links run side by side, with no join. Returns the number of groups. */
function groupByComponent(nodes: Node[]): number {
  const unseen = new Set(nodes);
  let groups = 0;
  for (const start of nodes) {
    if (!unseen.delete(start)) continue;
    const found = [start];
    for (const node of found) {
      node.group = groups;
      for (const other of node.before) if (unseen.delete(other)) found.push(other);
      for (const other of node.after) if (unseen.delete(other)) found.push(other);
    }
    groups++;
  }
  return groups;
}

/** For a graph that is neither series nor parallel: each first job takes a branch, and the rest follow a prerequisite. */
function groupBySource(nodes: Node[]): void {
  let groups = 0;
  for (const node of nodes) node.group = node.before[0]?.group ?? groups++;
}

function groupByChain(nodes: Node[]): void {
  const tails = new Set<Node>();
  let groups = 0;
  for (const node of nodes) {
    const tail = node.before.find((earlier) => tails.has(earlier));
    if (tail) tails.delete(tail);
    node.group = tail?.group ?? groups++;
    tails.add(node);
  }
}
