import { hashOf } from "../../base/hash.js";
import { clip } from "../../base/text.js";
import { type Job, PLAN_FORMAT, type Plan, StepTypes } from "../../plan/plan.js";
import { bundleBlob } from "../../plan/resources.js";
import { literal } from "../../plan/value.js";
import { readManifest, typeConflict, typesOf } from "../../step-kit/registry-manifest.js";
import type { Control } from "../control.js";
import { audit } from "../events/audit.js";
import { SYSTEM } from "../model/event.js";
import { resultOf } from "../model/job.js";
import type { Push } from "../model/push.js";
import type { Registry, RegistryBuild } from "../model/registry.js";
import type { Run } from "../model/run.js";
import type { Commit } from "../model/source.js";
import type { Cause } from "../model/views.js";
import { isNews } from "../repositories/news.js";
import { folded } from "../repositories/store.js";
import { readJob } from "../runs/job-store.js";
import { launchPlan, runIdFor } from "../runs/launch.js";
import { getRun } from "../runs/runs.js";
import { allRegistries, registryBuildTable, takenTypes, updateRegistry } from "./store.js";

const MAX_ERROR_LENGTH = 3000;

function contentKeyOf(run: string): string {
  return hashOf(["registry", run]);
}

function buildPlan(
  { steps }: Control,
  { name, path }: Registry,
  build: RegistryBuild,
  taken: Record<string, string>,
): Plan {
  const registryBuild = steps.find(({ type }) => type === StepTypes.registryBuild);
  if (!registryBuild) throw new Error("The step catalog has no type that builds a registry");
  const job: Job = {
    key: "build",
    name: `Build ${name}`,
    after: [],
    placement: { compute: registryBuild.compute, size: "small", architecture: "linux/amd64", toolchains: [], tags: [] },
    work: {
      kind: "step",
      type: StepTypes.registryBuild,
      params: { registry: literal(name), path: literal(path), taken: literal(taken) },
      timeoutMinutes: registryBuild.timeoutMinutes,
      needsAws: false,
      produces: {
        id: name,
        kind: "bundle",
        contentKey: contentKeyOf(build.run),
        blob: build.blob,
        fileName: "registry.tgz",
      },
    },
  };
  return { format: PLAN_FORMAT, kind: "registry", name, stages: [{ name: null, jobs: [job], onFailure: "halt" }] };
}

/** Records and starts the registry's next build. Returns false if another build began since `seen` was read. */
export async function startBuild(control: Control, seen: Registry, run: string, commit: Commit, cause: Cause) {
  const number = (seen.last?.number ?? 0) + 1;
  const fresh = { registry: seen.id, number, run, sha: commit.sha, blob: bundleBlob(contentKeyOf(run)) };
  const isRepeat = seen.last?.run === run;
  const claim = (current: Registry) => (current.last?.run === seen.last?.run ? { last: fresh } : undefined);
  if (!isRepeat && !(await updateRegistry(control, seen.id, claim))) return false;

  const build = isRepeat ? { ...fresh, number: number - 1 } : fresh;
  await registryBuildTable(control).create(run, build);
  await launchPlan(control, {
    id: run,
    plan: buildPlan(control, seen, build, takenTypes(await allRegistries(control), seen)),
    project: seen.repository,
    source: { kind: "commit", repository: seen.repository, sha: commit.sha },
    commit,
    cause,
  });
  return true;
}

async function buildPush(control: Control, id: string, push: Push): Promise<void> {
  const run = await runIdFor(control, `registry/${id}/${push.delivery}`);
  const cause: Cause = { kind: "push", actor: { kind: "webhook", name: push.pusher } };
  for (;;) {
    const registry = (await allRegistries(control)).find((candidate) => candidate.id === id);
    if (!registry) return;
    // Every pipeline may run a registry's code, so only what is found on its branch is built.
    const held = registry.last && { sha: registry.last.sha, strict: true, unused: registry.last.status === "failed" };
    const isOvertaken = async () =>
      (await registryBuildTable(control).get(run)) || !(await isNews(control, push, held));
    if (registry.last?.run !== run && (await isOvertaken())) return;
    if (await startBuild(control, registry, run, push.commit, cause)) return;
  }
}

/** Builds each registry that tracks the pushed branch. A delivery that comes twice builds once. */
export async function buildPushedRegistries(control: Control, push: Push): Promise<void> {
  for (const { id, repository, branch } of await allRegistries(control)) {
    if (folded(repository) === folded(push.repository) && branch === push.branch) {
      await buildPush(control, id, push);
    }
  }
}

/** The build that a run makes. For a rerun, that is the build of the run that it repeats. */
async function buildOf(control: Control, run: string): Promise<RegistryBuild | undefined> {
  const build = await registryBuildTable(control).get(run);
  if (build) return build;
  const { of } = (await getRun(control, run)).cause;
  return of === undefined ? undefined : buildOf(control, of);
}

/** Puts a successful build in service, unless a newer build is, or another registry has one of its step types. */
export async function registryRunEnded(control: Control, run: Run): Promise<void> {
  const build = await buildOf(control, run.id);
  if (!build) return;
  const types =
    run.status === "succeeded" ? typesOf(await readManifest(await control.blobs.open(build.blob))) : undefined;
  const result = resultOf(await readJob(control, { run: run.id, stage: 0, job: 0 }));
  const failure = result?.status === "failed" ? result.error : run.error;

  let conflict: string | undefined;
  await updateRegistry(control, build.registry, (registry, all) => {
    conflict = undefined;
    if ((registry.inService?.number ?? 0) >= build.number) return undefined;
    conflict = types && typeConflict(registry.name, types, takenTypes(all, registry));
    const ended = { ...build, run: run.id };
    const isLast = registry.last?.number === build.number;
    if (types && !conflict) {
      return { inService: { ...ended, types }, ...(isLast && { last: { ...ended, status: "succeeded" } }) };
    }
    const error = clip(conflict ?? failure ?? `The build's run was ${run.status}.`, MAX_ERROR_LENGTH);
    return isLast ? { last: { ...ended, status: "failed", error } } : undefined;
  });

  // Audit the conflict, because the run itself succeeded and so shows no error.
  if (conflict) {
    const about = { project: run.project, name: run.name, run: run.id, at: run.endedAt };
    await audit(control, { ...about, type: "synthesis_failed", actor: SYSTEM, summary: conflict });
  }
}
