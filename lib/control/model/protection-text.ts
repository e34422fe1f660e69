import type { Coverage } from "./coverage.js";
import type { Freeze } from "./protection.js";

// Apart from the schemas, because the dashboard shows these words and must not load zod.

/** Such as `the stage prod* of api in acme/shop`. */
export function coverageText({ stage, environment, project, pipeline }: Coverage): string {
  const place = stage === null ? `the environment ${environment}` : `the stage ${stage}`;
  const owner = pipeline ?? `every ${stage === null ? "blueprint" : "pipeline"}`;
  return `${place} of ${owner}${project === null ? "" : ` in ${project}`}`;
}

export function periodText({ from, until }: Pick<Freeze, "from" | "until">): string {
  return `${from === null ? "" : `from ${from} `}until ${until ?? "it is lifted"}`;
}

/** Starts the reason of a run that waits for a freeze to end. */
export const FROZEN = "Frozen";
