import * as z from "zod";
import { matchesWildcard } from "../../base/wildcard.js";

/** Where a rule or a freeze holds. Exactly one of `stage` and `environment` is set. */
export const CoverageSchema = z.object({
  stage: z.string().nullable().describe("A glob of pipelines' stages."),
  environment: z.string().nullable().describe("A glob of blueprints' environments."),
  project: z.string().nullable().describe("Null covers every project."),
  pipeline: z.string().nullable().describe("A glob of pipelines' or blueprints' names. Null covers all."),
});
export type Coverage = z.infer<typeof CoverageSchema>;

const matches = (glob: string, name: string): boolean => matchesWildcard(glob.toLowerCase(), name.toLowerCase());

/** Whether a rule or a freeze holds in some place that fits. What is left out can be anything. */
export function mayCover(
  coverage: Coverage,
  { project, owner, name }: Partial<Record<"project" | "owner" | "name", string>>,
): boolean {
  return (
    (project === undefined || coverage.project === null || coverage.project.toLowerCase() === project.toLowerCase()) &&
    (owner === undefined || matches(coverage.pipeline ?? "*", owner)) &&
    (name === undefined || matches(coverage.stage ?? coverage.environment ?? "*", name))
  );
}
