import { Forbidden } from "../../base/errors.js";
import type { Control } from "../control.js";
import type { Actor } from "../model/event.js";
import { grants, type Role } from "../model/role.js";
import type { Run } from "../model/run.js";
import { findPipeline } from "../pipelines/pipelines.js";
import { branchHead } from "../repositories/news.js";
import { trackedBranch } from "../repositories/pipeline-record.js";
import { deployCommit } from "./push.js";

/**
 * A deployed commit gets the pipeline's secrets and roles. So an operator may deploy only commits of the tracked
 * branch: not those of another branch, a fork or a repository that has never pushed.
 */
async function trackedCommit(control: Control, project: string, name: string, ref: string): Promise<string> {
  const branch = await trackedBranch(control, project, name);
  if (branch === undefined)
    throw new Forbidden(`No push has run a pipeline ${name} of ${project}. Deploying it first needs the role admin.`);
  const { sha } = await control.source.commit(project, ref);
  const head = await branchHead(control, { repository: project, branch });
  const { relation } = await control.source.compare(project, sha, head.sha);
  if (relation === "ahead" || relation === "identical") return sha;
  throw new Forbidden(`${ref} is not on ${branch}, which ${name} tracks. Deploying it needs the role admin.`);
}

/** Deploys a commit without a push, for a person who has these roles. */
export async function deployAs(
  control: Control,
  roles: Role[],
  order: { project?: string; name: string; ref: string; actor: Actor; reason?: string },
): Promise<Run> {
  const project = order.project ?? (await findPipeline(control, order.name)).project;
  const ref = grants(roles, "admin") ? order.ref : await trackedCommit(control, project, order.name, order.ref);
  return deployCommit(control, { ...order, project, ref, askedAs: order.ref });
}
