import { UserError } from "../../base/errors.js";
import type { Control } from "../control.js";
import { readJob } from "../job-store.js";
import { runIdFor } from "../launch.js";
import { SYSTEM } from "../model/event.js";
import { resultOf } from "../model/job.js";
import type { Release, RollbackPolicy } from "../model/release.js";
import type { Run } from "../model/run.js";
import { loadPlan } from "../runs.js";
import { createRelease, type ReleaseOrder, repeatOrder } from "./create.js";
import { pinFile } from "./files.js";
import { environmentId, getRelease, liveReleases } from "./store.js";

/** A person's cancel is no failure. A watched job counts when it failed, tolerated or not, or was blocked by a failure. */
export async function triggersRollback(control: Control, policy: RollbackPolicy, run: Run): Promise<boolean> {
  if (run.cancellation) return false;
  if (policy.job === null) return run.status === "failed";
  const job = (await loadPlan(control, run)).stages[0]?.jobs.findIndex(({ key }) => key === policy.job) ?? -1;
  const result = resultOf(await readJob(control, { run: run.id, stage: 0, job }));
  return result?.status === "failed" || result?.blocked === true;
}

async function targetFor(
  control: Control,
  release: Release,
  { to }: RollbackPolicy,
  environment: string | null,
): Promise<ReleaseOrder | undefined> {
  if (to.mode === "version") {
    return {
      ...repeatOrder(release),
      ...(to.blueprint !== undefined && { blueprint: to.blueprint, version: undefined, repeats: undefined }),
      inputs: to.inputs ?? release.inputs,
      file: to.file ? await pinFile(control, to.file) : release.file,
    };
  }
  const id =
    to.mode === "release"
      ? to.release
      : (await liveReleases(control).get(environmentId(release, environment)))?.successful;
  return id === undefined ? undefined : repeatOrder(await getRelease(control, id));
}

/** Starts a linked release for each environment that the failed one reached. Safe to repeat. */
export async function rollBackRelease(
  control: Control,
  release: Release,
  policy: RollbackPolicy,
  started: Run[],
): Promise<{ outcome: string; releases: string[] }> {
  const outcomes: string[] = [];
  const releases: string[] = [];
  for (const { environment = null } of started) {
    const place = environment ?? release.blueprint;
    try {
      const target = await targetFor(control, release, policy, environment);
      if (target === undefined) throw new UserError("no earlier release has succeeded there");
      const { id } = await createRelease(
        control,
        {
          ...target,
          id: await runIdFor(control, `release-rollback/${release.id}/${place}`),
          title: `Rollback of ${release.title}`,
          environments: environment === null ? [] : [environment],
          approvers: [],
          rollbackPolicy: null,
          rollbackOf: release.id,
        },
        SYSTEM,
      );
      releases.push(id);
      outcomes.push(`${place} is rolled back by the release ${id}.`);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      outcomes.push(`${place} is not rolled back: ${error.message}.`);
    }
  }
  return { outcome: outcomes.join(" "), releases };
}
