import { approvalTable, openApprovals } from "../../../lib/control/approvals/requests.js";
import type { Control } from "../../../lib/control/control.js";
import type { ApprovalView } from "../../../lib/control/model/views.js";

/** Oldest run first. */
export async function pendingApprovals(control: Control): Promise<ApprovalView[]> {
  const ids = await openApprovals(control).all();
  const approvals = await Promise.all(ids.map((id) => approvalTable(control).get(id)));
  return approvals.flatMap((approval) => (approval?.status === "pending" ? approval : []));
}
