import { test } from "vitest";
import { GUARDED, Simulation } from "./support/simulation.js";

const WEATHERS = [
  { name: "on AWS", host: "cloud", chance: 0 },
  { name: "on AWS, with slow calls", host: "cloud", chance: 0.05, kinds: ["slow", "stale"] },
  { name: "on AWS, with every fault", host: "cloud", chance: 0.03 },
  { name: "on a laptop", host: "laptop", chance: 0 },
  { name: "on a laptop, with every fault", host: "laptop", chance: 0.01 },
] as const;

// A seed picks one of five weathers and one of three decks, so fifteen play each pair. SEEDS=100-2000 plays others.
// An even seed plays a monorepo, with a wave and a platform to wait for.
const [first = 0, last = first] = (process.env.SEEDS ?? "1-15").split("-").map(Number);
const plays = Array.from({ length: last - first + 1 }, (_, index) => {
  const seed = first + index;
  return { seed, ...WEATHERS[seed % WEATHERS.length]! };
});

async function simulate(play: (typeof plays)[number], deck?: typeof GUARDED): Promise<void> {
  const simulation = new Simulation(play.seed, play.host, play.seed % 2 === 0, deck);
  if (play.chance > 0) simulation.injectFaults(play.chance, "kinds" in play ? play.kinds : undefined);
  await simulation.play(60);
  await simulation.finish();
}

test.each(plays)("seed $seed, $name", (play) => simulate(play));

test.each(process.env.SEEDS ? plays : plays.slice(1, 4))("seed $seed, $name, guarded", (play) =>
  simulate(play, GUARDED),
);
