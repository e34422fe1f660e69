import type { ComponentType, VNode } from "preact";
import { EditPage } from "./blueprints/edit-page.js";
import { LaunchPage } from "./blueprints/launch-page.js";
import { BlueprintsPage } from "./blueprints/list-page.js";
import { ApprovalPage } from "./pipelines/approval-page.js";
import { Overview } from "./pipelines/overview.js";
import { PipelinePage } from "./pipelines/pipeline-page.js";
import { ReleasesPage } from "./releases/list-page.js";
import { ReleasePage } from "./releases/release-page.js";
import { EvidencePage } from "./run/evidence-page.js";
import { RunPage } from "./run/run-page.js";
import { RunsPage } from "./run/runs-page.js";
import { LoginPage } from "./settings/login-page.js";
import { SettingsPage } from "./settings/settings-page.js";
import { Missing } from "./ui/loaded.js";

/** `id` is what follows the view's name in the address. */
type View = ComponentType<{ id: string }>;

export const SECTIONS = {
  Overview: "/",
  Runs: "/runs",
  Blueprints: "/blueprints",
  Releases: "/releases",
  Settings: "/settings",
};

const VIEWS: [RegExp, keyof typeof SECTIONS, View][] = [
  [/^\/$/, "Overview", Overview],
  [/^\/approvals\/([^/]+)$/, "Overview", ApprovalPage],
  [/^\/pipeline$/, "Overview", PipelinePage],
  [/^\/runs$/, "Runs", RunsPage],
  [/^\/runs\/([^/]+)$/, "Runs", RunPage],
  [/^\/runs\/([^/]+)\/evidence$/, "Runs", EvidencePage],
  [/^\/blueprints$/, "Blueprints", BlueprintsPage],
  [/^\/blueprints\/(new|edit)$/, "Blueprints", EditPage],
  [/^\/blueprints\/launch$/, "Blueprints", LaunchPage],
  [/^\/releases$/, "Releases", ReleasesPage],
  [/^\/releases\/([^/]+)$/, "Releases", ReleasePage],
  [/^\/settings(?:\/([^/]+))?$/, "Settings", SettingsPage],
  [/^\/login$/, "Settings", LoginPage],
];

export function viewAt(address: string): { section: string; view: VNode } {
  const path = address.replace(/(.)\/$/, "$1");
  for (const [pattern, section, View] of VIEWS) {
    const match = pattern.exec(path);
    if (match) return { section, view: <View key={path} id={match[1] ?? ""} /> };
  }
  return { section: "", view: <Missing message="There is no page at this address" /> };
}
