import { standingRejections } from "../approvals/verdicts.js";
import type { Control } from "../control.js";
import type { Run } from "../model/run.js";
import type { ApprovalView } from "../model/views.js";
import type { Place } from "../protection/coverage.js";
import { askAtGate, retireAtGate } from "./gate-requests.js";

/** Whether the run is on its way to the gate that rejected its revision, where a person will be asked again. */
function leadsBackTo({ stages }: Run, number: number, { kind, stage }: ApprovalView): boolean {
  const rejectedAt = stages.findIndex(
    ({ name, status }) => name === stage && status !== "skipped" && status !== "succeeded",
  );
  // A bake ends with nobody's word, and a stage's protection has had its say by now.
  return rejectedAt > number || (rejectedAt === number && kind !== "bake" && kind !== "protection");
}

/** The run's request to lift a rejection that keeps it out of a place. Undefined if none does. */
export async function followRejection(
  control: Control,
  run: Run,
  number: number,
  place: Place,
  verdicts: ApprovalView[],
): Promise<ApprovalView | undefined> {
  if (verdicts.every(({ status }) => status !== "rejected")) return undefined;
  const about = { kind: "rejection", stage: place.name } as const;
  let request: ApprovalView | undefined;
  for (const { id, rules } of standingRejections(verdicts).filter((rejected) => !leadsBackTo(run, number, rejected))) {
    const detail = `The run then goes on to ${place.name}.`;
    // Lifting takes the approvals that the rejected request would have taken.
    const question = async () => ({ ...about, title: "Lifting a rejection", detail, rules, lifts: [id] });
    request = await askAtGate(control, run, `rejection/${place.name}/${id}`, question);
    if (request.status !== "approved") break;
  }
  await retireAtGate(control, run, about, request);
  return request;
}
