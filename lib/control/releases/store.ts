import { NotFound } from "../../base/errors.js";
import type { Control } from "../control.js";
import { audit } from "../events/audit.js";
import { environmentLane } from "../lanes/store.js";
import type { Actor, AuditEvent } from "../model/event.js";
import type { StoredRelease } from "../model/release.js";
import type { Run } from "../model/run.js";
import { runTable } from "../runs/runs.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";

export const releaseTable = (control: Control): Table<StoredRelease> => new Table(control, TableKeys.releases);

/** The ids of the releases that still have something to do. */
export const activeReleases = (control: Control): Table<string> => new Table(control, TableKeys.activeReleases);

export const releasesOfProject = (control: Control, project: string): Table<string> =>
  new Table(control, TableKeys.releasesOfProject(project));

export function laneOfEnvironment({ project, blueprint }: StoredRelease, environment: string | null): string {
  return environmentLane({ project, name: blueprint }, environment);
}

export async function getRelease(control: Control, id: string): Promise<StoredRelease> {
  const release = id === "" ? undefined : await releaseTable(control).get(id);
  if (release === undefined)
    throw new NotFound(`There is no release ${JSON.stringify(id)}. \`slipway release list\` shows them.`);
  return release;
}

export function isOver({ status }: Pick<StoredRelease, "status">): boolean {
  return status === "succeeded" || status === "failed" || status === "cancelled";
}

/** The newest run of each environment, in the release's order. */
export function latestDeployments({ deployments }: StoredRelease): StoredRelease["deployments"] {
  return [...new Map(deployments.map((deployment) => [deployment.environment, deployment])).values()];
}

/** Each environment's newest run: undefined if the run is not stored yet, or has been deleted. */
export function latestRuns(control: Control, release: StoredRelease): Promise<(Run | undefined)[]> {
  return Promise.all(latestDeployments(release).map(({ run }) => runTable(control).get(run)));
}

/** Lists a rerun in its release, whose rollback policy then applies afresh. Gives the release. Safe to repeat. */
export async function joinRelease(control: Control, id: string, run: Run): Promise<StoredRelease> {
  const isListed = ({ deployments }: StoredRelease): boolean => deployments.some((one) => one.run === run.id);
  const release = await getRelease(control, id);
  if (isListed(release)) return release;
  await releaseTable(control).update(id, (current) => {
    if (current === undefined || isListed(current)) return undefined;
    const deployments = [...current.deployments, { environment: run.environment ?? null, run: run.id }];
    const rollback = current.rollback?.outcome === null ? current.rollback : null;
    return { ...current, status: "running", deployments, rollback };
  });
  await activeReleases(control).create(id, id);
  return getRelease(control, id);
}

export function auditRelease(
  control: Control,
  release: StoredRelease,
  actor: Actor,
  what: string,
  more: Partial<Pick<AuditEvent, "reason" | "at" | "run" | "approval">> = {},
): Promise<void> {
  const { project, blueprint: name, title, id } = release;
  return audit(control, {
    type: "release_changed",
    actor,
    ...more,
    project,
    name,
    summary: `The release ${title} (${id}) ${what}`,
  });
}
