import { normaliseName } from "../../plan/resources.js";
import type { Control } from "../control.js";
import { audit } from "../events/audit.js";
import type { Push, Rename } from "../model/push.js";
import { projectTable } from "../settings/projects.js";
import { compoundId } from "../store/ids.js";
import { pipelineTable } from "./pipeline-record.js";
import { folded, idTable, isRepositoryProject, nameTable, repositoryTable, slugOwners } from "./store.js";

/** What a webhook says that a repository was called at some time. */
type Naming = Pick<Push, "repository" | "pushedAt" | "pusher">;

async function hasRecords(control: Control, project: string): Promise<boolean> {
  const { items } = await pipelineTable(control).page({ prefix: compoundId(project), limit: 1 });
  return items.length > 0 || (await projectTable(control).get(project)) !== undefined;
}

/** The stored spelling of a project with no known GitHub id. If several exist, one that owns a pipeline slug wins. */
async function storedSpelling(control: Control, name: string): Promise<string | undefined> {
  const among = (projects: string[]) => projects.find((project) => folded(project) === folded(name));
  return (
    among(await slugOwners(control).all()) ??
    ((await hasRecords(control, name)) ? name : undefined) ??
    among((await pipelineTable(control).all()).map(({ project }) => project)) ??
    among((await projectTable(control).all()).map((project) => project.name))
  );
}

/** The project of the repository that has this name, or had it last. */
export async function projectOfRepository(control: Control, name: string): Promise<string> {
  const known = (await nameTable(control).get(folded(name))) ?? (await repositoryTable(control).get(folded(name)));
  return known?.project ?? (await storedSpelling(control, name)) ?? name;
}

/** Resolves a name that a person typed. A project keeps its own name even after another repository takes it. */
export async function projectNamed(control: Control, name: string): Promise<string> {
  if (!isRepositoryProject(name) || (await hasRecords(control, name))) return name;
  return (await repositoryTable(control).get(folded(name)))?.project ?? projectOfRepository(control, name);
}

/** Assigns a new GitHub id to the first candidate project name that no other id has. Safe to repeat. */
async function enrol(control: Control, { repository: name, pushedAt: since }: Naming, id: number): Promise<string> {
  const repositories = repositoryTable(control);
  for (const project of [await projectOfRepository(control, name), name, `${name}@${id}`]) {
    await repositories.create(folded(project), { project, id, name, since });
    const stored = await repositories.get(folded(project));
    if (stored?.id !== id) continue;
    await idTable(control).create(String(id), stored.project);
    break;
  }
  const project = await idTable(control).get(String(id));
  if (project === undefined) throw new Error(`The repository ${name} with the id ${id} could not be recorded`);
  return project;
}

/** Records the repository's current name. A late webhook carries an old name, which must not replace a newer one. */
async function recordName(control: Control, project: string, push: Naming): Promise<void> {
  const { repository: name, pushedAt: since } = push;
  const isLate = (known: { since?: number }) => since !== undefined && since < (known.since ?? 0);
  const note = (summary: string) =>
    audit(control, { type: "setting_changed", actor: { kind: "webhook", name: push.pusher }, project, summary });

  let previous: string | undefined;
  const claimed = await nameTable(control).update(folded(name), (holder) => {
    previous = holder?.project;
    return holder && (holder.project === project || isLate(holder)) ? undefined : { project, since };
  });
  if (claimed && previous !== undefined) {
    await note(
      `${name} is now another repository than that of the project ${previous}. ` +
        `Its own project is ${project}, which shares no history and no project secrets with that one.`,
    );
  }
  const renamed = await repositoryTable(control).update(folded(project), (repository) =>
    !repository || repository.name === name || isLate(repository) ? undefined : { ...repository, name, since },
  );
  if (renamed) await note(`The repository of the project ${project} is now named ${name}`);
}

/** The project that a push belongs to: by GitHub's id, and without one by name. Records a new id or name. */
export async function projectOfPush(control: Control, push: Push): Promise<string> {
  const { repositoryId: id } = push;
  if (id === undefined) return projectOfRepository(control, push.repository);
  const project = (await idTable(control).get(String(id))) ?? (await enrol(control, push, id));
  await recordName(control, project, push);
  return project;
}

/** Records a new name without waiting for a push under it. A repository that has no project is ignored. */
export async function followRename(control: Control, rename: Rename): Promise<void> {
  const { repositoryId: id, previous, repository, renamedAt, sender: pusher } = rename;
  let project = await idTable(control).get(String(id));
  if (project === undefined) {
    // A project whose id was never recorded is known only by the name that it has just lost.
    const named = await projectOfRepository(control, previous);
    const owner = (await repositoryTable(control).get(folded(named)))?.id ?? id;
    if (owner !== id || !(await hasRecords(control, named))) return;
    project = await enrol(control, { repository: previous, pusher }, id);
  }
  await recordName(control, project, { repository, pushedAt: renamedAt, pusher });
}

/** The other project that a pipeline's slug belongs to, if there is one. */
export async function rivalForSlug(control: Control, project: string, slug: string): Promise<string | undefined> {
  const owner = await slugOwners(control).get(normaliseName(slug));
  return owner === undefined || folded(owner) === folded(project) ? undefined : owner;
}

/** Roles, repositories and buckets are named after the slug alone, so it belongs to the first project to use it. */
export async function claimSlug(control: Control, project: string, slug: string): Promise<void> {
  await slugOwners(control).create(normaliseName(slug), project);
}
