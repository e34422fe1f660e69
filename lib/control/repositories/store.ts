import { NotFound } from "../../base/errors.js";
import type { Control } from "../control.js";
import type { SourceRef } from "../model/source.js";
import type { Source } from "../ports.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";

type HasRecords = Pick<Control, "records">;

/** A repository whose GitHub id is known. */
export interface Repository {
  /** The repository's first name, which keys its records, secrets and session tags. */
  project: string;
  id: number;
  /** The current name. `since` is the time of the push or the rename that brought the name. */
  name: string;
  since?: number;
}

/** GitHub ignores the case of a repository's name. */
export const folded = (name: string): string => name.toLowerCase();

/** Keyed by the project's name in lower case. */
export const repositoryTable = (control: HasRecords): Table<Repository> => new Table(control, TableKeys.repositories);

/** The project of each GitHub id. */
export const idTable = (control: HasRecords): Table<string> => new Table(control, TableKeys.repositoryIds);

/** Keyed by a repository name in lower case: the project whose repository had that name last. */
export const nameTable = (control: HasRecords): Table<Pick<Repository, "project" | "since">> =>
  new Table(control, TableKeys.repositoryNames);

/** The project that each pipeline's slug belongs to. */
export const slugOwners = (control: HasRecords): Table<string> => new Table(control, TableKeys.slugOwners);

/** `owner/name`, with `@ID` where that was taken. False for a folder, and for most projects that are made by hand. */
export function isRepositoryProject(project: string): boolean {
  return /^[\w.-]+\/[\w.-]+(@\d+)?$/.test(project);
}

/** The current name of a project's repository. Throws if another repository has taken that name. */
export async function currentName(control: HasRecords, project: string): Promise<string> {
  if (!isRepositoryProject(project)) return project;
  const name = (await repositoryTable(control).get(folded(project)))?.name ?? project;
  const holder = (await nameTable(control).get(folded(name)))?.project ?? project;
  if (folded(holder) === folded(project)) return name;
  throw new NotFound(
    `${name} is now another repository, with the project ${holder}. ` +
      `The project ${project} can be read again after a push under its repository's new name.`,
  );
}

/** Lets the control plane name a repository by its project, whatever it is called today. */
export function followingRenames(records: Control["records"], source: Source): Source {
  const named = (project: string) => currentName({ records }, project);
  const located = async <Ref extends SourceRef>(ref: Ref): Promise<Ref> =>
    ref.kind === "commit" ? { ...ref, repository: await named(ref.repository) } : ref;
  return {
    tree: async (ref) => source.tree(await located(ref)),
    checkout: async (ref) => source.checkout(await located(ref)),
    commit: async (project, ref) => source.commit(await named(project), ref),
    compare: async (project, base, head) => source.compare(await named(project), base, head),
    // A release file's repository is given by its GitHub name, not as a project, so it needs no translation.
    releaseAsset: (repository, tag, name) => source.releaseAsset(repository, tag, name),
  };
}
