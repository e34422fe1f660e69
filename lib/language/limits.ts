/** Limits on a file. Each is far above real use, and keeps a hostile file from stalling synthesis. */
export const Limits = {
  fileBytes: 2 * 1024 * 1024,
  nesting: 64,
  /** Values, and characters of text, once aliases are expanded. */
  expandedValues: 1_000_000,
  expandedText: 16 * 1024 * 1024,
  /** A blueprint's jobs, or a pipeline's steps and artifacts. */
  jobs: 2000,
  stages: 100,
  /** The reports of a job's steps share one record, and a DynamoDB record holds 400 KB. */
  steps: 1000,
  stepNameBytes: 100_000,
  /** Names go into records, their keys and error messages. */
  nameLength: 256,
  /** A pipeline's jobs over all of its stages. */
  plannedJobs: 100_000,
  /** Characters of parameters and scripts in a plan, once variables are filled in. */
  plannedText: 64 * 1024 * 1024,
  expressionLength: 4096,
  diagnostics: 1000,
} as const;
