import type { Control } from "../control.js";
import type { ApprovalView } from "../model/views.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";

export const approvalTable = (control: Control): Table<ApprovalView> => new Table(control, TableKeys.approvals);

export function approvalsOf(control: Control, owner: string): Promise<ApprovalView[]> {
  return approvalTable(control).all(`${owner}-`);
}
