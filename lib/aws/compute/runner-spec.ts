import type { HostSize, Placement } from "../../plan/plan.js";

// What the stack and the launchers must agree on.

export const TASK_SIZES: Record<HostSize, { cpu: number; memory: number }> = {
  small: { cpu: 1024, memory: 4096 },
  medium: { cpu: 4096, memory: 8192 },
  large: { cpu: 8192, memory: 16_384 },
};

export const vcpusOf = (size: HostSize): number => TASK_SIZES[size].cpu / 1024;

/** Whether the installation's own runners have the job's tags. If not, it goes to an agent. */
export function offersTags({ tags, architecture }: Placement): boolean {
  const offered = ["linux", architecture, ...(architecture === "linux/arm64" ? ["arm64"] : ["amd64", "x64"])];
  return tags.every((tag) => offered.includes(tag.toLowerCase()));
}

/** How long a light job's call may wait in Lambda's queue, which backs off by up to five minutes, and then run. */
export const STEP_QUEUE_SECONDS = 840;
export const STEP_RUN_SECONDS = 900;

export const RUNNER_PATH = "/runner/runner.mjs";

/** Needs nothing but Node, so that any image with Node, git and bash can be a runner's. */
const DOWNLOAD = `
const [url, file] = process.argv.slice(1);
(async () => {
  for (let attempt = 1; ; attempt++) {
    try {
      const response = await fetch(url);
      if (!response.ok) throw new Error("HTTP " + response.status);
      return require("fs").writeFileSync(file, Buffer.from(await response.arrayBuffer()));
    } catch (error) {
      console.error("Could not download the runner from " + url + ": " + (error.cause || error).message);
      if (attempt === 6) process.exit(1);
      await new Promise((resolve) => setTimeout(resolve, attempt * 2000));
    }
  }
})();`.replace(/\n\s*/g, " ");

export const RUNNER_COMMAND = [
  'runner="$(mktemp -d)/runner.mjs"',
  `node -e '${DOWNLOAD}' "$SLIPWAY_URL${RUNNER_PATH}" "$runner"`,
  'exec node "$runner"',
].join(" && ");
