import * as z from "zod";
import { clip } from "../../base/text.js";
import { approvalsOf } from "../../control/approvals/requests.js";
import type { Control } from "../../control/control.js";
import type { Connection } from "../../control/integrations.js";
import type { AuditEvent } from "../../control/model/event.js";
import type { Run } from "../../control/model/run.js";
import type { RunStatus } from "../../control/model/views.js";
import { currentName } from "../../control/repositories/store.js";
import { getRun, runTable } from "../../control/runs/runs.js";
import { refresh } from "../delivery/display.js";
import { pageUrl } from "../delivery/links.js";
import { annotationsOf, checkName, headline, summaryOf } from "./check-content.js";
import { gitHubClient, type Send } from "./client.js";

const ANNOTATIONS_PER_REQUEST = 50;

/** A commit that was not deployed is never shown as a success. */
const ENDINGS: Partial<Record<RunStatus, { conclusion: string; state: string }>> = {
  succeeded: { conclusion: "success", state: "success" },
  failed: { conclusion: "failure", state: "failure" },
  cancelled: { conclusion: "cancelled", state: "error" },
  superseded: { conclusion: "cancelled", state: "error" },
};

/** Shows a run on its commit as it stands now: as a check with an App, and as a commit status with a plain token. */
export async function reportRun(control: Control, connection: Connection, event: AuditEvent): Promise<void> {
  const run = event.run ? await runTable(control).get(event.run) : undefined;
  if (run?.source.kind !== "commit" || run.kind === "blueprint") return;
  const client = await gitHubClient(connection);
  if (!client) return;
  const report = client.kind === "app" ? reportCheck : reportStatus;
  const repository = await currentName(control, run.source.repository);
  await report(control, client.inRepository(repository, "report"), run, run.source.sha);
}

async function standing(control: Control, id: string): Promise<{ run: Run; title: string }> {
  const [run, approvals] = await Promise.all([getRun(control, id), approvalsOf(control, id)]);
  return { run, title: headline(run, approvals).replace(/\s+/g, " ") };
}

function reportCheck(control: Control, send: Send, seen: Run, sha: string): Promise<void> {
  const patch = (id: number, content: object) =>
    send("PATCH /repos/{owner}/{repo}/check-runs/{id}", { ...content, id });
  return refresh(control, {
    run: seen.id,
    key: "github/check",
    async render() {
      const { run, title } = await standing(control, seen.id);
      const conclusion = ENDINGS[run.status]?.conclusion;
      return {
        ...(conclusion ? { status: "completed", conclusion } : { status: "in_progress" }),
        output: { title: clip(title, 200), summary: summaryOf(run) },
      };
    },
    // GitHub adds to a check's annotations and never replaces them, so they are sent only here.
    async create(content) {
      const annotations = annotationsOf(seen.diagnostics);
      const nextOutput = () => ({ ...content.output, annotations: annotations.splice(0, ANNOTATIONS_PER_REQUEST) });
      const created = await send("POST /repos/{owner}/{repo}/check-runs", {
        ...content,
        name: checkName(seen),
        head_sha: sha,
        external_id: seen.id,
        details_url: pageUrl(control, "runs", seen.id),
        output: nextOutput(),
      });
      const { id } = z.object({ id: z.number() }).parse(created);
      while (annotations.length > 0) await patch(id, { output: nextOutput() });
      return id;
    },
    update: (id, content) => patch(id, content),
  });
}

function reportStatus(control: Control, send: Send, seen: Run, sha: string): Promise<void> {
  async function post(content: object): Promise<true> {
    const about = { sha, context: checkName(seen), target_url: pageUrl(control, "runs", seen.id) };
    await send("POST /repos/{owner}/{repo}/statuses/{sha}", { ...content, ...about });
    return true;
  }
  return refresh(control, {
    run: seen.id,
    key: "github/status",
    async render() {
      const { run, title } = await standing(control, seen.id);
      // GitHub refuses a description with an emoji or another character of four bytes.
      const description = clip(title.replace(/[\u{10000}-\u{10ffff}]/gu, ""), 140);
      return { state: ENDINGS[run.status]?.state ?? "pending", description };
    },
    create: post,
    update: (_handle, content) => post(content),
  });
}
