import { describe, test } from "vitest";
import { Simulation } from "./support/simulation.js";

// One seed for each of the simulation's decks. SEEDS=100-2000 plays those instead.
const [first = 0, last = first] = (process.env.SEEDS ?? "1-3").split("-").map(Number);
const seeds = Array.from({ length: last - first + 1 }, (_, index) => first + index);

describe.each([
  { name: "on AWS", host: "cloud", chance: 0 },
  { name: "on AWS, with slow calls", host: "cloud", chance: 0.05, kinds: ["slow", "stale"] },
  { name: "on AWS, with every fault", host: "cloud", chance: 0.03 },
  { name: "on a laptop", host: "laptop", chance: 0 },
  { name: "on a laptop, with every fault", host: "laptop", chance: 0.01 },
] as const)("$name", (weather) => {
  test.each(seeds)("seed %i", async (seed) => {
    const simulation = new Simulation(seed, weather.host);
    if (weather.chance > 0) simulation.injectFaults(weather.chance, "kinds" in weather ? weather.kinds : undefined);
    await simulation.play(60);
    await simulation.finish();
  });
});
