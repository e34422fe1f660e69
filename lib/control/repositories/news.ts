import { NotFound } from "../../base/errors.js";
import type { Control } from "../control.js";
import type { Commit } from "../model/source.js";
import { compoundId } from "../store/ids.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";

interface Branch {
  repository: string;
  branch: string;
}

/** A commit that is said to have reached a branch. */
interface Arrival extends Branch {
  commit: Pick<Commit, "sha">;
  forced: boolean;
}

/** The commit that a pipeline, a registry or a stored blueprint took last. */
export interface Held {
  sha: string;
  /** The held commit's branch, if it can differ from the new commit's. */
  branch?: string;
  /** A descendant of this commit is accepted only if it is also found on the branch. */
  strict?: boolean;
  /** The commit produced no run or build, so the same commit may be accepted again. */
  unused?: boolean;
}

/** Branches that were force-pushed. A webhook for a discarded commit can still arrive at any later time. */
const rewritten = (control: Control): Table<true> => new Table(control, TableKeys.rewrittenBranches);
const branchId = ({ repository, branch }: Branch): string => compoundId(repository, branch);

export async function noteRewrite(control: Control, branch: Branch): Promise<void> {
  await rewritten(control).create(branchId(branch), true);
}

function ifFound<T>(reading: Promise<T>): Promise<T | undefined> {
  return reading.catch((error: unknown) => (error instanceof NotFound ? undefined : Promise.reject(error)));
}

/** Uses the full ref, because git prefers a tag of the same name, and branch protection does not cover tags. */
export function branchHead(control: Control, { repository, branch }: Branch): Promise<Commit> {
  return control.source.commit(repository, `refs/heads/${branch}`);
}

export async function headOf(control: Control, branch: Branch): Promise<string | undefined> {
  return (await ifFound(branchHead(control, branch)))?.sha;
}

/** The tag's short name, if `ref` names a tag of this commit. */
export async function tagOf(
  control: Control,
  repository: string,
  ref: string,
  sha: string,
): Promise<string | undefined> {
  const name = ref.replace(/^(refs\/)?tags\//, "");
  if (name === sha) return undefined;
  return (await ifFound(control.source.commit(repository, `refs/tags/${name}`)))?.sha === sha ? name : undefined;
}

/** A commit that no longer exists, as after a force-push, counts as diverged. */
async function relation(control: Control, repository: string, base: string, head: string) {
  if (base === head) return "identical";
  return (await ifFound(control.source.compare(repository, base, head)))?.relation ?? "diverged";
}

export async function leadsTo(control: Control, repository: string, sha: string, head: string): Promise<boolean> {
  return ["ahead", "identical"].includes(await relation(control, repository, sha, head));
}

/** Whether the commit is an ancestor of the held commit, unless the branch has been reset to that ancestor. */
export async function isOlder(control: Control, arrival: Arrival, held: Held): Promise<boolean> {
  const { repository, commit, branch, forced } = arrival;
  if ((await relation(control, repository, held.sha, commit.sha)) !== "behind") return false;
  // Another branch may simply have been made at an old commit.
  if (!forced && branch !== (held.branch ?? branch)) return true;
  return (await headOf(control, arrival)) !== commit.sha;
}

/**
 * Whether a pushed commit replaces the held commit. Webhooks come twice, late and out of order, so git history decides.
 * If the history has been rewritten, the branch's current head decides.
 */
export async function isNews(control: Control, arrival: Arrival, held: Held | undefined): Promise<boolean> {
  if (held === undefined) return true;
  const { repository, commit } = arrival;
  const standing = await relation(control, repository, held.sha, commit.sha);
  if (standing === "identical") return held.unused === true;
  // An ordinary push skips the check of the branch's head, which in a served folder can lag behind the push.
  if (standing === "ahead" && !held.strict && !(await rewritten(control).get(branchId(arrival)))) return true;

  const head = await headOf(control, arrival);
  if (head === undefined) return standing !== "behind";
  if (!(await leadsTo(control, repository, commit.sha, head))) return false;
  if (standing === "ahead") return true;
  if (await leadsTo(control, repository, held.sha, head)) return false;
  // A force-push discarded the held commit. Record that now, because its webhook may never arrive.
  await noteRewrite(control, arrival);
  return !(await isOlder(control, arrival, held));
}
