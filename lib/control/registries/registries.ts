import { posix } from "node:path";
import { Invalid, Refused } from "../../base/errors.js";
import { type CustomStepSpec, customType } from "../../plan/catalog.js";
import { fitName, normaliseName } from "../../plan/resources.js";
import { type Manifest, readManifest, specsOf } from "../../step-kit/registry-manifest.js";
import type { Control } from "../control.js";
import { auditSetting } from "../events/audit.js";
import type { Actor } from "../model/event.js";
import type { Registry, RegistrySettings, RegistryView } from "../model/registry.js";
import { branchHead } from "../repositories/news.js";
import { projectOfRepository } from "../repositories/repositories.js";
import { folded } from "../repositories/store.js";
import { newId } from "../store/ids.js";
import { startBuild } from "./builds.js";
import { allRegistries, getRegistry, updateRegistries } from "./store.js";

/** All registries are stored in one record, with their errors and step types, and a record's size is limited. */
const MAX_REGISTRIES = 50;

async function manifestOf(control: Control, { blob }: { blob: string }): Promise<Manifest> {
  return readManifest(await control.blobs.open(blob));
}

/** The steps that a new plan can use, each pinned to the build that is in service. */
export async function customSteps(control: Control): Promise<CustomStepSpec[]> {
  const specs = (await allRegistries(control)).map(async ({ name, inService }) =>
    inService ? specsOf(name, inService.blob, await manifestOf(control, inService)) : [],
  );
  return (await Promise.all(specs)).flat();
}

async function registryView(control: Control, registry: Registry): Promise<RegistryView> {
  const { name, repository, branch, path, last, inService } = registry;
  const steps = inService ? (await manifestOf(control, inService)).steps : [];
  return {
    name,
    repository,
    branch,
    path,
    inService: inService ? { run: inService.run, sha: inService.sha } : null,
    lastBuild: last
      ? { run: last.run, sha: last.sha, status: last.status ?? "building", error: last.error ?? null }
      : null,
    steps: steps.map((step) => ({
      type: customType(step.declaredType),
      name: step.name ?? null,
      description: step.description ?? null,
      paramsJsonSchema: step.paramsJsonSchema,
    })),
  };
}

export async function listRegistries(control: Control): Promise<RegistryView[]> {
  return Promise.all((await allRegistries(control)).map((registry) => registryView(control, registry)));
}

export async function rebuildRegistry(control: Control, name: string, actor: Actor): Promise<RegistryView> {
  for (;;) {
    const registry = await getRegistry(control, name);
    const commit = await branchHead(control, registry);
    if (await startBuild(control, registry, newId(control), commit, { kind: "manual", actor })) {
      return registryView(control, await getRegistry(control, name));
    }
  }
}

/** Accepts the path of package.json or of its folder. */
function packagePath(given: string): string {
  const path = posix.join(".", given, posix.basename(given) === "package.json" ? "" : "package.json");
  if (path.startsWith("../")) throw new Invalid(`The path ${given} leaves the repository`);
  return path;
}

function isSameSource(a: RegistrySettings, b: RegistrySettings): boolean {
  return folded(a.repository) === folded(b.repository) && a.branch === b.branch && a.path === b.path;
}

/** Adds a registry and starts its first build. By default it is named after its repository and folder. */
export async function addRegistry(
  control: Control,
  given: Omit<RegistrySettings, "name"> & { name?: string },
  actor: Actor,
): Promise<RegistryView> {
  const { branch } = given;
  const repository = await projectOfRepository(control, given.repository);
  const path = packagePath(given.path);
  const name =
    given.name ?? (fitName(normaliseName(`${posix.basename(given.repository)}-${posix.dirname(path)}`), 64) || "steps");
  const { sha } = await branchHead(control, { repository, branch });
  if ((await (await control.source.tree({ kind: "commit", repository, sha })).kind(path)) !== "file") {
    throw new Invalid(
      `${repository} has no ${path} on the branch ${branch}. Give the path to the registry's package.json.`,
    );
  }

  const registry: Registry = { id: newId(control), name, repository, branch, path };
  await updateRegistries(control, (all) => {
    const twin = all.find((other) => isSameSource(other, registry));
    if (twin) throw new Refused(`The registry ${twin.name} already builds ${path} from ${repository} at ${branch}.`);
    if (all.some((other) => other.name === name))
      throw new Refused(`There is a registry ${name} already. Choose another name.`);
    if (all.length >= MAX_REGISTRIES) throw new Refused(`An installation has at most ${MAX_REGISTRIES} registries.`);
    return [...all, registry];
  });
  const summary = `Added the step registry ${name}: ${path} of ${repository} at ${branch}`;
  await auditSetting(control, actor, summary);
  return rebuildRegistry(control, name, actor);
}

/** The registry's builds are kept, because a run that uses one may still be retried or rolled back to. */
export async function removeRegistry(control: Control, name: string, actor: Actor): Promise<void> {
  const { id } = await getRegistry(control, name);
  await updateRegistries(control, (all) => all.filter((registry) => registry.id !== id));
  await auditSetting(control, actor, `Removed the step registry ${name}`);
}
