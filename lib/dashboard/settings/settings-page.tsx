import type { ComponentType, VNode } from "preact";
import { useContext } from "preact/hooks";
import type { RouteName } from "../core/api.js";
import { Me, useCan } from "../core/me.js";
import { Protection } from "../protection/protection.js";
import { Notice, Page, Tabs } from "../ui/layout.js";
import { Missing } from "../ui/loaded.js";
import { Agents } from "./agents.js";
import { AuditLog } from "./audit.js";
import { Environments } from "./environments.js";
import { Integrations } from "./integrations.js";
import { Registries } from "./registries.js";
import { Secrets } from "./secrets.js";
import { Teams } from "./teams.js";
import { Tokens } from "./tokens.js";
import { Users } from "./users.js";
import { Variables } from "./variables.js";

/** A section is shown only to users who may call the route in `reads`. */
const SECTIONS: { id: string; label: string; reads: RouteName; View: ComponentType }[] = [
  { id: "secrets", label: "Secrets", reads: "listSecrets", View: Secrets },
  { id: "variables", label: "Variables", reads: "listVariables", View: Variables },
  { id: "environments", label: "Environments", reads: "listProjects", View: Environments },
  { id: "protection", label: "Protection", reads: "listProtections", View: Protection },
  { id: "registries", label: "Registries", reads: "listRegistries", View: Registries },
  { id: "agents", label: "Agents", reads: "listAgents", View: Agents },
  { id: "integrations", label: "Integrations", reads: "integrationStatus", View: Integrations },
  { id: "users", label: "Users", reads: "listUsers", View: Users },
  { id: "teams", label: "Teams", reads: "listTeams", View: Teams },
  { id: "tokens", label: "Tokens", reads: "listMyTokens", View: Tokens },
  { id: "audit", label: "Audit log", reads: "readAudit", View: AuditLog },
];

export function SettingsPage({ id }: { id: string }): VNode {
  const can = useCan();
  // The secrets open on the global scope, which a limited role does not cover.
  const first = useContext(Me).roles.length > 0 ? "secrets" : "tokens";
  const section = SECTIONS.find((known) => known.id === (id || first));
  if (!section) return <Missing message="There are no such settings" />;
  const tabs = SECTIONS.filter(({ reads }) => can(reads)).map((known): [string, string] => [
    known.label,
    `/settings/${known.id}`,
  ]);
  return (
    <Page title="Settings">
      <div class="settings">
        <Tabs label="Settings" current={section.label} tabs={tabs} />
        <div class="stack">
          {can(section.reads) ? (
            <section.View />
          ) : (
            <Notice tone="quiet">Your roles do not cover these settings.</Notice>
          )}
        </div>
      </div>
    </Page>
  );
}
