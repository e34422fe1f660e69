import { Invalid, Refused } from "../../base/errors.js";
import { DAY, isoTime } from "../../base/time.js";
import { hasRole } from "../access/rights.js";
import { getBlueprint, orderFor } from "../blueprints/blueprints.js";
import { planBlueprint, startBlueprint } from "../blueprints/launch.js";
import type { Control } from "../control.js";
import type { Actor } from "../model/event.js";
import type { StoredRelease } from "../model/release.js";
import type { Place } from "../model/rights.js";
import { runTable } from "../runs/runs.js";
import { newId } from "../store/ids.js";
import { followReleaseRequest } from "./approval.js";
import { keepFile } from "./files.js";
import { activeReleases, auditRelease, getRelease, releasesOfProject, releaseTable } from "./store.js";

export interface ReleaseOrder
  extends Pick<
    StoredRelease,
    "project" | "blueprint" | "title" | "file" | "inputs" | "environments" | "mode" | "rollbackPolicy"
  > {
  id?: string;
  version?: number;
  approvers: string[];
  /** For a rollback: the release that failed, and the lane that is reserved for the rollback's only run. */
  rollsBack?: { release: string; lane: string; run: string };
  restores?: StoredRelease["restores"];
  /** The release that this one repeats, whose commit it keeps. */
  repeats?: StoredRelease;
}

async function checkApprovers(control: Control, names: string[], place: Place, creator: Actor): Promise<void> {
  for (const name of names) {
    // The creator is accepted even on a laptop with no stored users. Approving still needs the role.
    if (name === creator.name.toLowerCase() || (await hasRole(control, name, "approver", place))) continue;
    throw new Invalid(
      `${name} cannot approve a release: that takes a user, not a token, with the approver role for ${place.name}`,
    );
  }
}

/** Plans every environment, then stores the release and starts its runs, which wait at their gate until it is their turn. */
export async function createRelease(control: Control, order: ReleaseOrder, actor: Actor): Promise<StoredRelease> {
  const { id = newId(control), project, title, file, inputs, mode, rollbackPolicy, rollsBack, restores } = order;
  const approvers = [...new Set(order.approvers.map((name) => name.toLowerCase()))];
  await checkApprovers(control, approvers, { project, name: order.blueprint }, actor);
  if (file && (await control.blobs.size(file.blob)) === undefined)
    throw new Refused(`The release file ${file.name} has expired`);
  if (file) await keepFile(control, file.blob);

  const blueprint = await getBlueprint(control, { project, name: order.blueprint });
  const version = order.version ?? blueprint.latest.version;
  const stored = await orderFor(control, blueprint, { as: "release", version, environments: order.environments });
  const earlier = order.repeats?.deployments[0] && (await runTable(control).get(order.repeats.deployments[0].run));
  const { launches } = await planBlueprint(control, {
    ...stored,
    ...(earlier && { source: earlier.source, commit: earlier.commit }),
    ranBefore: order.repeats !== undefined,
    title,
    inputs,
    release: id,
    releaseFile: file ?? undefined,
    cause: { kind: "release", actor },
  });
  const keys = launches[0]?.plan.stages.flatMap((stage) => stage.jobs.map(({ key }) => key)) ?? [];
  if (rollbackPolicy?.job != null && !keys.includes(rollbackPolicy.job)) {
    throw new Invalid(
      `The rollback policy watches the job ${rollbackPolicy.job}, and the jobs are: ${keys.join(", ")}`,
    );
  }

  await activeReleases(control).create(id, id);
  await releaseTable(control).create(id, {
    ...{ id, project, version, title, file, inputs, mode, rollbackPolicy },
    blueprint: blueprint.name,
    environments: stored.environments,
    approvers: approvers.map((name) => ({ name, approvedAt: null })),
    approvalExpiresAt: isoTime(control.clock.now() + control.settings.approvalDays * DAY),
    comments: [],
    status: approvers.length > 0 ? "pending_approval" : "running",
    deployments: launches.map((launch) => ({
      environment: launch.environment ?? null,
      run: rollsBack?.run ?? launch.id,
    })),
    rollback: null,
    rollbackOf: rollsBack?.release ?? null,
    restores,
    cancelledBy: null,
    createdBy: actor,
    createdAt: isoTime(control.clock.now()),
  });
  await releasesOfProject(control, project).create(id, id);
  // Read the release back: an earlier attempt may have stored it, and its run ids must then be used.
  const release = await getRelease(control, id);
  await auditRelease(control, release, actor, "was created", { at: release.createdAt });
  const asRollback = rollsBack && { rollback: {}, restores, standsIn: rollsBack.lane };
  for (const [index, launch] of launches.entries())
    await startBlueprint(control, { ...launch, ...asRollback, id: release.deployments[index]?.run ?? launch.id });
  await followReleaseRequest(control, release);
  return release;
}

/** The order for deploying an earlier release again: the same text, file and inputs. */
export function repeatOrder(release: StoredRelease): ReleaseOrder {
  const { project, blueprint, version, title, file, inputs, environments, mode, rollbackPolicy } = release;
  const approvers = release.approvers.map(({ name }) => name);
  return {
    project,
    blueprint,
    version,
    title,
    file,
    inputs,
    environments,
    mode,
    rollbackPolicy,
    approvers,
    repeats: release,
  };
}
