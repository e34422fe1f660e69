import { hasErrors } from "../../base/errors.js";
import { shortCommit } from "../../base/text.js";
import { isoTime } from "../../base/time.js";
import { watchedContent } from "../../language/pipeline/watch.js";
import type { Discovered } from "../../language/types.js";
import type { SourceTree } from "../../plan/source-tree.js";
import { approvalsOf } from "../approvals/requests.js";
import type { Control } from "../control.js";
import { audit } from "../events/audit.js";
import { isWithdrawn } from "../lanes/lane.js";
import { lanesUnder } from "../lanes/store.js";
import type { Unchanged } from "../model/event.js";
import type { Push } from "../model/push.js";
import type { Run } from "../model/run.js";
import { hasEnded } from "../model/views.js";
import { isNews } from "../repositories/news.js";
import { latestRunOf, type PipelineRecord, pipelineId, pipelineTable } from "../repositories/pipeline-record.js";
import { runTable } from "../runs/runs.js";
import { compoundId } from "../store/ids.js";

// `deploy_when_changed`. A pipeline watches its own folder, so while the content of the stored paths is the same, the
// list of paths is too. A skip therefore reads none of the pipeline's files.

const STANDINGS: Record<Unchanged["standing"], string> = {
  succeeded: "",
  "under-way": ", which is still under way",
  failed: ", which failed",
  cancelled: ", which was cancelled",
  rejected: ", which was rejected",
  "rolled-back": ", which was rolled back",
};

export function unchangedText(revision: number, { standing }: Unchanged): string {
  return `unchanged since #${revision}${STANDINGS[standing]}`;
}

async function standingOf(control: Control, pipeline: PipelineRecord, latest: Run): Promise<Unchanged["standing"]> {
  const { project, name, revision } = pipeline;
  const lanes = await lanesUnder(control, compoundId("stage", project, name));
  if (lanes.some((lane) => isWithdrawn(lane, revision))) return "rolled-back";
  if (!hasEnded(latest.status)) return "under-way";
  if (latest.status === "succeeded") {
    // A roll-forward or a rollback succeeds in one stage alone.
    const isPartOnly = latest.stages.some(({ omitted }) => omitted);
    const first = isPartOnly ? await runTable(control).get(pipeline.latestRun) : undefined;
    const isLive = lanes.every(({ history }) => history[0]?.revision === revision);
    return first && first.id !== latest.id && !isLive ? standingOf(control, pipeline, first) : "succeeded";
  }
  if ((await approvalsOf(control, latest.id)).some(({ status }) => status === "rejected")) return "rejected";
  return latest.status === "failed" ? "failed" : "cancelled";
}

async function auditSkip(control: Control, { project, name, skipped }: PipelineRecord, push: Push): Promise<void> {
  if (skipped === undefined) return;
  const { at, revision, unchanged } = skipped;
  await audit(control, {
    ...{ type: "push_unchanged", actor: { kind: "webhook", name: push.pusher }, at, project, name, revision },
    summary: `The push of ${shortCommit(push.commit)} starts no run of ${name}: all that it watches is ${unchangedText(revision, unchanged)}`,
    unchanged,
  });
}

/** The pipelines of a repository ask the same questions about a push, and on AWS each costs a request to GitHub. */
function askingOnce(control: Control): Control {
  const answers = new Map<string, Promise<unknown>>();
  const once =
    <Args extends string[], Answer>(ask: (...args: Args) => Promise<Answer>) =>
    (...args: Args): Promise<Answer> => {
      const question = JSON.stringify(args);
      const answer = (answers.get(question) as Promise<Answer> | undefined) ?? ask(...args);
      answers.set(question, answer);
      return answer;
    };
  const { source } = control;
  const [commit, compare] = [once(source.commit.bind(source)), once(source.compare.bind(source))];
  return { ...control, source: { ...source, commit, compare } };
}

/** Gives a function that skips the push for a pipeline that it leaves unchanged, and says whether it did. */
export async function unchangedSkipper(
  control: Control,
  push: Push,
  tree: SourceTree,
): Promise<(file: Discovered) => Promise<boolean>> {
  const { repository, branch, commit, forced, delivery } = push;
  // Read every record first: a remembered head of the branch must never be older than the record that it judges.
  const records = await pipelineTable(control).all(compoundId(repository));
  const asking = askingOnce(control);

  return async (file) => {
    const seen = records.find(({ name }) => name === file.slug);
    if (seen?.skipped?.delivery === delivery) return auditSkip(control, seen, push).then(() => true);
    if (!seen?.watched || seen.accepted?.branch !== branch || hasErrors(file.diagnostics)) return false;
    if ((await watchedContent(seen.watched.paths, tree)) !== seen.watched.content) return false;
    // A revision that never started cannot be retried, so the next push tries again.
    const latest = await runTable(control).get(latestRunOf(seen));
    if (latest?.machines === undefined) return false;
    const { accepted, revision } = seen;
    if (!(await isNews(asking, push, { sha: accepted.sha, branch, strict: accepted.forced }))) return false;

    const unchanged = { sha: commit.sha, since: latest.id, standing: await standingOf(control, seen, latest) };
    const skipped = { delivery, at: isoTime(control.clock.now()), revision, unchanged };
    // Accept the commit, or the late webhook of a change that it reverts would deploy that change.
    const written = await pipelineTable(control).update(pipelineId(seen), (current) =>
      current?.revision === revision && current.accepted?.sha === accepted.sha
        ? { ...current, skipped, accepted: { sha: commit.sha, branch, forced } }
        : undefined,
    );
    if (written) await auditSkip(control, written, push);
    return written !== undefined;
  };
}
