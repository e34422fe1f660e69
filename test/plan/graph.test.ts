import fc from "fast-check";
import { expect, test } from "vitest";
import { reachability, sortGraph } from "../../lib/plan/graph.js";
import { FUZZ } from "../language/support.js";

const graphs = fc
  .array(fc.array(fc.nat(), { maxLength: 2 }), { minLength: 1, maxLength: 70, size: "max" })
  .map((rows) => rows.map((row) => row.map((target) => target % rows.length)));

function ancestorsOf(edges: number[][], node: number): Set<number> {
  const found = new Set(edges[node]);
  for (const ancestor of found) for (const next of edges[ancestor]) found.add(next);
  return found;
}

test("a cycle is reported exactly when there is one, and is a real one", () => {
  const property = fc.property(graphs, (edges) => {
    const { cycles } = sortGraph(edges);
    expect(cycles.length > 0).toBe(edges.some((_row, node) => ancestorsOf(edges, node).has(node)));
    expect(
      cycles.every((cycle) => cycle.every((node, index) => edges[node].includes(cycle[(index + 1) % cycle.length]))),
    ).toBe(true);
  });
  fc.assert(property, FUZZ);
});

test("reachability agrees with a plain search", () => {
  const property = fc.property(graphs, fc.nat(), (rows, pick) => {
    const edges = rows.map((row, node) => row.filter((target) => target > node));
    const follows = reachability(edges, sortGraph(edges).order);
    const node = pick % edges.length;
    expect(new Set([...edges.keys()].filter((other) => follows(node, other)))).toEqual(ancestorsOf(edges, node));
  });
  fc.assert(property, FUZZ);
});
