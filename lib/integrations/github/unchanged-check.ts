import type { Control } from "../../control/control.js";
import type { Connection } from "../../control/integrations.js";
import type { AuditEvent, Unchanged } from "../../control/model/event.js";
import { unchangedText } from "../../control/pipelines/unchanged.js";
import { currentName } from "../../control/repositories/store.js";
import { refresh } from "../delivery/display.js";
import { pageUrl } from "../delivery/links.js";
import { checkName } from "./check-content.js";
import { gitHubClient } from "./client.js";

/** The check is never updated, so it must not stay pending. */
function conclusionOf({ standing }: Unchanged): "success" | "neutral" | "failure" {
  return standing === "succeeded" ? "success" : standing === "under-way" ? "neutral" : "failure";
}

/** Shows on a commit that its push was skipped, under the name that the pipeline's runs have there. */
export async function reportUnchanged(control: Control, connection: Connection, event: AuditEvent): Promise<void> {
  const { project, name, revision = 0, unchanged } = event;
  const client = await gitHubClient(connection);
  if (!client || !unchanged || project === undefined || name === undefined) return;
  const send = client.inRepository(await currentName(control, project), "report");
  const { sha, since } = unchanged;
  const [title, conclusion] = [unchangedText(revision, unchanged), conclusionOf(unchanged)];
  const [label, url] = [checkName({ name }), pageUrl(control, "runs", since)];
  const summary = "Nothing that this pipeline watches has changed, so the push starts no run.";
  const post = () =>
    client.kind === "app"
      ? send("POST /repos/{owner}/{repo}/check-runs", {
          ...{ name: label, head_sha: sha, details_url: url },
          ...{ status: "completed", conclusion, output: { title, summary } },
        })
      : send("POST /repos/{owner}/{repo}/statuses/{sha}", {
          ...{ sha, context: label, target_url: url, description: title },
          state: conclusion === "failure" ? "failure" : "success",
        });
  await refresh(control, {
    run: since,
    key: `github/unchanged/${sha}`,
    render: async () => title,
    create: () => post().then(() => true),
    update: post,
  });
}
