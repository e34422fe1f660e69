import { firstLine, shortCommit } from "../../base/text.js";
import type { Deployment, PipelineView, StageView } from "../../control/model/views.js";
import type { Fields } from "../ui/form.js";

export interface StageProps {
  pipeline: PipelineView;
  stage: StageView;
}

export type Revision = Pick<Deployment, "revision" | "commit" | "sideBranch" | "rolledBack">;

/** What every dialog that acts on a stage sends. */
export function stageRequest({ pipeline, stage }: StageProps, fields: Fields) {
  const place = { pipeline: pipeline.name, project: pipeline.project, stage: stage.name };
  return { ...place, reason: fields.optional("reason"), seen: fields.text("seen") };
}

export function revisionLabel({ revision, commit, sideBranch, rolledBack }: Revision): string {
  const about = commit ? [shortCommit(commit), firstLine(commit.message).slice(0, 60)] : [];
  const marks = [sideBranch && `(from ${sideBranch})`, rolledBack && "(rolled back)"];
  return [`#${revision}`, ...about, ...marks].filter(Boolean).join(" ");
}
