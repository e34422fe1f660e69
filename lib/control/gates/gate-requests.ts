import { isoTime } from "../../base/time.js";
import {
  approvalId,
  approvalTable,
  followRequest,
  type NewRequest,
  openApprovals,
  retireRequest,
} from "../approvals/requests.js";
import type { Control } from "../control.js";
import type { Run } from "../model/run.js";
import type { ApprovalView } from "../model/views.js";

type Question = Omit<NewRequest, "id" | "requestedAt" | "job">;

/**
 * Follows the run's request about `subject`, and opens it if there is none. One that was withdrawn is asked anew,
 * because rules can change and then change back.
 */
export async function askAtGate(
  control: Control,
  run: Run,
  subject: string,
  question: () => Promise<Question>,
): Promise<ApprovalView> {
  for (let turn = 0; ; turn++) {
    const id = approvalId(run.id, `${subject}/${turn}`);
    const known = await approvalTable(control).get(id);
    const request = known ?? { ...(await question()), id, job: null, requestedAt: isoTime(control.clock.now()) };
    const followed = await followRequest(control, run, request);
    if (followed.status !== "withdrawn") return followed;
  }
}

/** Closes the run's requests of one kind for one stage, all but `current` while that is pending. */
export async function retireAtGate(
  control: Control,
  run: Run,
  { kind, stage }: Pick<ApprovalView, "kind" | "stage">,
  current: ApprovalView | undefined,
): Promise<void> {
  for (const id of await openApprovals(control).all(`${run.id}-`)) {
    if (id === current?.id && current.status === "pending") continue;
    const request = await approvalTable(control).get(id);
    if (request?.kind === kind && request.stage === stage) await retireRequest(control, run, id);
  }
}
