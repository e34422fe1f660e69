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
  /** Where it came from, if that can be another branch than the arrival's. */
  branch?: string;
  /** Following this commit is not enough: the next must also be found on the branch. */
  strict?: boolean;
  /** Nothing came of it, so the same commit is news again. */
  unused?: boolean;
}

/** The branches that have lost commits. A delivery of one of those can come at any time afterwards. */
const rewritten = (control: Control): Table<true> => new Table(control, TableKeys.rewrittenBranches);
const branchId = ({ repository, branch }: Branch): string => compoundId(repository, branch);

export async function noteRewrite(control: Control, branch: Branch): Promise<void> {
  await rewritten(control).create(branchId(branch), true);
}

function ifFound<T>(reading: Promise<T>): Promise<T | undefined> {
  return reading.catch((error: unknown) => (error instanceof NotFound ? undefined : Promise.reject(error)));
}

/** By its full name, since git prefers a tag, which a branch's protection does not cover. */
export function branchHead(control: Control, { repository, branch }: Branch): Promise<Commit> {
  return control.source.commit(repository, `refs/heads/${branch}`);
}

export async function headOf(control: Control, branch: Branch): Promise<string | undefined> {
  return (await ifFound(branchHead(control, branch)))?.sha;
}

/** A commit that was force-pushed away can be gone altogether. */
async function relation(control: Control, repository: string, base: string, head: string) {
  if (base === head) return "identical";
  return (await ifFound(control.source.compare(repository, base, head)))?.relation ?? "diverged";
}

export async function leadsTo(control: Control, repository: string, sha: string, head: string): Promise<boolean> {
  return ["ahead", "identical"].includes(await relation(control, repository, sha, head));
}

/** Whether the commit comes before the held one. The branch's head does not, because the branch has gone back to it. */
export async function isOlder(control: Control, arrival: Arrival, held: Held): Promise<boolean> {
  const { repository, commit, branch, forced } = arrival;
  if ((await relation(control, repository, held.sha, commit.sha)) !== "behind") return false;
  // Another branch may simply have been made at an old commit.
  if (!forced && branch !== (held.branch ?? branch)) return true;
  return (await headOf(control, arrival)) !== commit.sha;
}

/**
 * Whether a pushed commit replaces the held one. Deliveries come twice, late and out of order, so history decides,
 * and where history has been rewritten, the branch as it is now.
 */
export async function isNews(control: Control, arrival: Arrival, held: Held | undefined): Promise<boolean> {
  if (held === undefined) return true;
  const { repository, commit } = arrival;
  const standing = await relation(control, repository, held.sha, commit.sha);
  if (standing === "identical") return held.unused === true;
  // An ordinary push does not wait for the branch, which in a served folder can lag behind its deliveries.
  if (standing === "ahead" && !held.strict && !(await rewritten(control).get(branchId(arrival)))) return true;

  const head = await headOf(control, arrival);
  if (head === undefined) return standing !== "behind";
  if (!(await leadsTo(control, repository, commit.sha, head))) return false;
  if (standing === "ahead") return true;
  if (await leadsTo(control, repository, held.sha, head)) return false;
  // The held commit has been thrown away, and the delivery that says so may never come.
  await noteRewrite(control, arrival);
  return !(await isOlder(control, arrival, held));
}
