import type { VNode } from "preact";
import type { Release } from "../../control/model/release.js";
import { Card } from "../ui/layout.js";
import { StatusIcon } from "../ui/status.js";
import { Time } from "../ui/time.js";

export function Approvers({ approvers }: Pick<Release, "approvers">): VNode {
  return (
    <Card title="Approvers" hint="All must agree." flush>
      <ul class="items">
        {approvers.map(({ name, approvedAt }) => (
          <li key={name}>
            <StatusIcon status={approvedAt ? "approved" : "pending"} />
            <span class="item-text">{name}</span>
            <span class="muted">
              {approvedAt ? (
                <>
                  approved <Time iso={approvedAt} />
                </>
              ) : (
                "has not approved"
              )}
            </span>
          </li>
        ))}
      </ul>
    </Card>
  );
}
