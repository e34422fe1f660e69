import type { VNode } from "preact";
import { useQuery } from "../core/query.js";
import { Card, Prose } from "../ui/layout.js";
import { Loaded } from "../ui/loaded.js";
import { Status } from "../ui/status.js";

const LOOKS = {
  ok: { status: "online", label: "Working" },
  off: { status: "offline", label: "Not connected" },
  broken: { status: "failed", label: "Broken" },
} as const;

export function Integrations(): VNode {
  return (
    <Card title="Integrations" hint="Checked now, against each service. The command line connects them." flush>
      <Loaded query={useQuery("integrationStatus", {})}>
        {({ findings }) => (
          <ul class="items">
            {findings.map(({ service, title, status, message, fix }) => (
              <li key={service + message}>
                <div class="item-text">
                  <strong>{title}</strong>
                  <span>{message}</span>
                  {fix && (
                    <span class="muted">
                      <Prose text={fix} />
                    </span>
                  )}
                </div>
                <Status {...LOOKS[status]} />
              </li>
            ))}
          </ul>
        )}
      </Loaded>
    </Card>
  );
}
