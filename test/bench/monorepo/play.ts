// Prints the counts and virtual times of the monorepo, and the commands with which each engine would build an image.
import { cachedBuild } from "../../../lib/steps/support/images/layer-cache.js";
import { playPushes } from "./pushes.js";
import { MINUTES } from "./repository.js";
import { skipPush } from "./unchanged.js";

async function commandOf(engine: "docker" | "buildah") {
  const builderStarts: any = { exec: async () => ({ exitCode: 0 }) };
  const repository: any = { address: "registry.example.com/shop", origin: new URL("https://registry.example.com") };
  return (await cachedBuild(builderStarts, engine, repository, {})).command;
}

const [pushes, releasedPushes] = process.argv.slice(2).map(Number);
const figures = {
  minutes: MINUTES,
  now: await playPushes(pushes!, { skipsUnchanged: true }),
  released: await playPushes(releasedPushes!, { skipsUnchanged: false }),
  unchanged: await skipPush(),
  commands: { docker: await commandOf("docker"), buildah: await commandOf("buildah") },
};
console.log(JSON.stringify(figures));
