import type { Control } from "../control.js";
import type { Run } from "../model/run.js";
import type { ApprovalView } from "../model/views.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";
import { approvalsOf, approvalTable } from "./store.js";

// What people have said about a revision, in all of its runs. Only the requests hold verdicts; the index finds them.

/** A commit stays rejected when `slipway deploy` gives it a new revision number. */
function subjectOf({ id, kind, release, revision, source }: Run): string {
  if (kind !== "pipeline") return release ?? id;
  return source.kind === "commit" ? source.sha : `${revision}`;
}

export const verdictIndex = (control: Control, run: Run): Table<string> =>
  new Table(control, TableKeys.verdicts(run.project, run.name, subjectOf(run)));

/** The requests about the run's commit or release on which someone may have given a verdict. */
export async function verdictsOn(control: Control, run: Run): Promise<ApprovalView[]> {
  const ids = await verdictIndex(control, run).all();
  const indexed = await Promise.all(ids.map((id) => approvalTable(control).get(id)));
  // Version 0.1.0 kept no index, so also look at the run that this one repeats.
  const repeated = run.kind === "pipeline" && run.cause.of ? await approvalsOf(control, run.cause.of) : [];
  return [...indexed.flatMap((request) => request ?? []), ...repeated.filter(({ id }) => !ids.includes(id))];
}

/** A definition's and a release's request have gates of their own, and a refusal to lift adds no second rejection. */
export function rejectsRevision({ kind, status }: ApprovalView): boolean {
  return status === "rejected" && kind !== "definition" && kind !== "release" && kind !== "rejection";
}

/** The rejections that no approval has lifted. */
export function standingRejections(verdicts: ApprovalView[]): ApprovalView[] {
  const lifted = verdicts.flatMap(({ status, lifts = [] }) => (status === "approved" ? lifts : []));
  return verdicts.filter((request) => rejectsRevision(request) && !lifted.includes(request.id));
}

export function rejectionText({ decision, title, stage }: ApprovalView): string {
  return `${decision?.actor.name} rejected ${title} in ${stage}${decision?.comment ? `: ${decision.comment}` : ""}`;
}
