import { type Diagnostic, Invalid } from "../../base/errors.js";
import type { JsonObject } from "../../base/json.js";
import type { Pipeline, Planned } from "../../language/types.js";
import type { Plan } from "../../plan/plan.js";
import type { Control } from "../control.js";
import type { Run } from "../model/run.js";
import { NO_COMMIT } from "../model/source.js";
import { type PipelineRecord, pipelineId, pipelineTable } from "../repositories/pipeline-record.js";
import { type Launch, launchPlan } from "../runs/launch.js";
import { canReadSecret } from "../settings/secrets.js";
import { newId } from "../store/ids.js";
import { revisionToAwait } from "./dependencies.js";
import { stagesOf } from "./pipelines.js";

export interface PipelineRequest extends Pick<Launch, "project" | "source" | "commit" | "cause"> {
  branch: string;
  /** The tag by which the commit was asked for. */
  tag?: string;
  mocks?: Record<string, JsonObject>;
  onlyStage?: string;
  /** For a plan that is only shown. */
  preview?: boolean;
}

export function planPipeline(
  control: Control,
  pipeline: Pipeline,
  request: PipelineRequest,
  revision: number,
): Promise<Planned> {
  const { project, commit, branch, mocks, onlyStage, preview } = request;
  return pipeline.plan({
    project,
    mocks,
    onlyStage,
    preview,
    organization: control.settings.organization,
    trigger: { sha: commit?.sha ?? NO_COMMIT, branch, tag: request.tag ?? "", revision },
    revisionOf: (other) => revisionToAwait(control, request, other),
    mirror: control.accounts.enabled,
    secretExists: (ref, inOneStage) =>
      canReadSecret(control, { kind: "pipeline", project, name: pipeline.slug, inOneStage }, ref),
  });
}

export async function nextRevision(control: Control, project: string, name: string): Promise<number> {
  return ((await pipelineTable(control).get(pipelineId({ project, name })))?.revision ?? 0) + 1;
}

/**
 * Gives `revision` to the run unless another run took it first, and returns whether the run has it. `definition` is
 * given if the revision is subject to review. A pipeline's first definition is approved without review.
 */
export async function takeRevision(
  control: Control,
  claim: Pick<PipelineRecord, "project" | "name" | "revision" | "latestRun" | "accepted" | "watched">,
  plan: Plan | undefined,
  definition?: string,
): Promise<boolean> {
  let taken = false;
  await pipelineTable(control).update(pipelineId(claim), (record) => {
    const free = (record?.revision ?? 0) === claim.revision - 1;
    taken = free || record?.latestRun === claim.latestRun;
    if (!free) return undefined;
    const next = { stages: [], ...record, watched: undefined, ...claim };
    if (plan === undefined || (definition && record?.approved)) return next;
    const approved = definition ? { definition, revision: claim.revision } : record?.approved;
    return { ...next, approved, stages: stagesOf(plan) };
  });
  return taken;
}

/** Runs a pipeline as the next revision, with no review: for a working tree that its owner asked to run. */
export async function launchPipeline(
  control: Control,
  pipeline: Pipeline,
  request: PipelineRequest,
  warnings: Diagnostic[],
): Promise<Run> {
  const { project, source, commit, cause, branch, onlyStage } = request;
  for (;;) {
    const revision = await nextRevision(control, project, pipeline.slug);
    const { plan, diagnostics } = await planPipeline(control, pipeline, request, revision);
    if (plan === undefined) throw new Invalid(diagnostics);
    const id = newId(control);
    // A run of a single stage must not replace the pipeline's list of stages.
    const whole = onlyStage === undefined || revision === 1 ? plan : undefined;
    if (!(await takeRevision(control, { project, name: plan.name, revision, latestRun: id }, whole))) continue;
    return launchPlan(control, {
      id,
      plan,
      project,
      source,
      commit,
      cause,
      branch,
      revision,
      diagnostics: [...warnings, ...diagnostics],
    });
  }
}
