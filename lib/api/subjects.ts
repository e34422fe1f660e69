import { getApproval } from "../control/approvals/requests.js";
import type { Control } from "../control/control.js";
import type { RollbackPolicy } from "../control/model/release.js";
import type { Place } from "../control/model/rights.js";
import { findPipeline } from "../control/pipelines/pipelines.js";
import { getRelease } from "../control/releases/store.js";
import { getRun } from "../control/runs/runs.js";

// What a call is about, for a route's `about`: the pipelines and blueprints for which the caller needs its role.

/** For a route that concerns no project, or that leaves out of its answer what the caller may not see. */
export const anywhere = async (): Promise<Place[]> => [];

export async function aboutRun(control: Control, { run }: { run: string }): Promise<Place[]> {
  return [await getRun(control, run)];
}

export async function aboutApproval(control: Control, { approval }: { approval: string }): Promise<Place[]> {
  return [await getApproval(control, approval)];
}

export async function aboutPipeline(
  control: Control,
  { pipeline: name, project }: { pipeline: string; project?: string | undefined },
): Promise<Place[]> {
  return [project === undefined ? await findPipeline(control, name) : { project, name }];
}

export const aboutBlueprint = async (_control: Control, place: Place): Promise<Place[]> => [place];

/** A rollback policy can deploy another blueprint, so the caller needs the role for that one too. */
export async function aboutNewRelease(
  control: Control,
  { project, blueprint, rollbackPolicy }: { project: string; blueprint: string; rollbackPolicy: RollbackPolicy | null },
): Promise<Place[]> {
  const to = rollbackPolicy?.to;
  const other = to?.mode === "release" ? await getRelease(control, to.release) : undefined;
  return [
    { project, name: blueprint },
    ...(other ? [{ project: other.project, name: other.blueprint }] : []),
    ...(to?.mode === "version" && to.blueprint ? [{ project, name: to.blueprint }] : []),
  ];
}

export async function aboutRelease(control: Control, { release }: { release: string }): Promise<Place[]> {
  const { project, blueprint } = await getRelease(control, release);
  return [{ project, name: blueprint }];
}

/** A redeployment keeps the release's rollback policy. */
export async function aboutRedeployment(control: Control, { release }: { release: string }): Promise<Place[]> {
  return aboutNewRelease(control, await getRelease(control, release));
}

/** The global scope and a stage's are shared by all projects, so only a role for the whole installation covers them. */
export async function aboutScope(
  _control: Control,
  { project, pipeline }: { project?: string | undefined; pipeline?: string | undefined },
): Promise<Place[] | undefined> {
  return project === undefined ? undefined : [{ project, name: pipeline }];
}
