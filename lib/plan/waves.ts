/** Groups stages in the order in which they run. A stage that has no wave is a group of its own. */
export function inWaves<T>(stages: readonly T[], waveOf: (stage: T) => string | undefined): [T, ...T[]][] {
  const groups: [T, ...T[]][] = [];
  for (const stage of stages) {
    const last = groups.at(-1);
    if (last && waveOf(stage) !== undefined && waveOf(stage) === waveOf(last[0])) last.push(stage);
    else groups.push([stage]);
  }
  return groups;
}

/** The groups of stages that start only after this stage has succeeded. */
export function wavesAfter<T extends { name: string; wave?: string }>(stages: readonly T[], name: string): T[][] {
  const groups = inWaves(stages, ({ wave }) => wave);
  const own = groups.findIndex((group) => group.some((stage) => stage.name === name));
  return own < 0 ? [] : groups.slice(own + 1);
}
