import type { Control } from "../control.js";
import type { Run } from "../model/run.js";
import { leadsTo } from "../repositories/news.js";
import { pipelineId, pipelineTable } from "../repositories/pipeline-record.js";
import { runsNamed, runTable } from "../runs/runs.js";

/** Each revision that is looked at costs a request to GitHub. */
const SEARCHED_RUNS = 50;

/** The newest revision of a pipeline that was made from this commit or an ancestor. With none, any revision will do. */
export async function revisionToAwait(
  control: Control,
  { project, source }: Pick<Run, "project" | "source">,
  name: string,
): Promise<number> {
  const pipeline = await pipelineTable(control).get(pipelineId({ project, name }));
  if (pipeline === undefined) return 1;
  if (source.kind !== "commit") return pipeline.revision;
  const isAncestor = (sha: string | undefined) => sha !== undefined && leadsTo(control, project, sha, source.sha);
  // A push that was skipped as unchanged stands for the newest revision, whose own commit a force-push may have taken.
  const { skipped, revision } = pipeline;
  if (skipped?.revision === revision && (await isAncestor(skipped.unchanged.sha))) return revision;

  const { items } = await runsNamed(control, project, name).page({ limit: SEARCHED_RUNS, descending: true });
  const runs = await Promise.all([...new Set([pipeline.latestRun, ...items])].map((id) => runTable(control).get(id)));
  const commits = new Map(runs.flatMap((run) => (run?.revision ? [[run.revision, run.commit?.sha] as const] : [])));
  for (const [candidate, sha] of [...commits].sort(([a], [b]) => b - a)) if (await isAncestor(sha)) return candidate;
  return 1;
}
