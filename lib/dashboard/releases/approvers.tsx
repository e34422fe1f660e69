import type { VNode } from "preact";
import type { ApproverStanding } from "../../control/model/approval.js";
import { Card } from "../ui/layout.js";
import { StatusIcon } from "../ui/status.js";
import { Time } from "../ui/time.js";

const ICONS = {
  approved: "approved",
  rejected: "rejected",
  awaited: "pending",
  "did not decide": "withdrawn",
} as const;

export function Approvers({
  approvers,
  hint = "All must agree.",
}: {
  approvers: ApproverStanding[];
  hint?: string;
}): VNode {
  return (
    <Card title="Approvers" hint={hint} flush>
      <ul class="items">
        {approvers.map(({ name, state, at, comment }) => (
          <li key={name}>
            <StatusIcon status={ICONS[state]} />
            <span class="item-text">{comment ? `${name}: ${comment}` : name}</span>
            <span class="muted">
              {state === "awaited" ? "has not approved" : state} {at && <Time iso={at} />}
            </span>
          </li>
        ))}
      </ul>
    </Card>
  );
}
