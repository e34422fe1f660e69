/** For each node, the numbers of the nodes that it waits for. */
export type Edges = readonly (readonly number[])[];

/** Sorts nodes after their prerequisites. Each cycle starts at its lowest node, and no two share a node. */
export function sortGraph(edges: Edges): { order: number[]; cycles: number[][] } {
  const order: number[] = [];
  const cycles: number[][] = [];
  const state: ("open" | "done" | undefined)[] = [];
  const inCycle = new Set<number>();
  for (let root = 0; root < edges.length; root++) {
    if (state[root]) continue;
    state[root] = "open";
    const path = [{ node: root, next: 0 }];
    for (let top = path.at(-1); top; top = path.at(-1)) {
      const target = edges[top.node]?.[top.next++];
      if (target === undefined) {
        state[top.node] = "done";
        order.push(top.node);
        path.pop();
      } else if (!state[target]) {
        state[target] = "open";
        path.push({ node: target, next: 0 });
      } else if (state[target] === "open" && !inCycle.has(target) && !inCycle.has(top.node)) {
        const cycle = path.slice(path.findLastIndex(({ node }) => node === target)).map(({ node }) => node);
        if (cycle.some((node) => inCycle.has(node))) continue;
        for (const node of cycle) inCycle.add(node);
        const lowest = cycle.indexOf(Math.min(...cycle));
        cycles.push([...cycle.slice(lowest), ...cycle.slice(0, lowest)]);
      }
    }
  }
  return { order, cycles };
}

export function cycleText(names: string[]): string {
  return [...names, names[0]].join(" → ");
}

/** Tells whether a node waits for another, directly or not. `order` comes from `sortGraph`. */
export function reachability(edges: Edges, order: number[]): (node: number, earlier: number) => boolean {
  const words = Math.ceil(edges.length / 32);
  const ancestors = new Uint32Array(edges.length * words);
  const add = (word: number, bits: number) => {
    ancestors[word] = (ancestors[word] ?? 0) | bits;
  };
  for (const node of order) {
    for (const edge of edges[node] ?? []) {
      for (let word = 0; word < words; word++) add(node * words + word, ancestors[edge * words + word] ?? 0);
      add(node * words + (edge >> 5), 1 << (edge % 32));
    }
  }
  return (node, earlier) => ((ancestors[node * words + (earlier >> 5)] ?? 0) & (1 << (earlier % 32))) !== 0;
}
