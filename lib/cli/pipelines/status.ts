import { pipelineRoutes } from "../../api/routes/pipelines.js";
import { releaseRoutes } from "../../api/routes/releases.js";
import { clip, firstLine, shortCommit } from "../../base/text.js";
import type { EnvironmentView, Release } from "../../control/model/release.js";
import type { Deployment, LaneNote, PipelineView, StageView } from "../../control/model/views.js";
import type { Cli } from "../terminal/cli.js";
import { readPages } from "../terminal/pages.js";
import { table } from "../terminal/table.js";
import { elapsed, printable } from "../terminal/terminal.js";

export function revisionText({ revision, commit, sideBranch }: Deployment): string {
  const about = commit ? [shortCommit(commit), clip(firstLine(commit.message), 40)] : [];
  return printable([`#${revision}`, ...about, sideBranch && `[from ${sideBranch}]`].filter(Boolean).join(" "));
}

function liveText({ live, partial }: StageView): string {
  const whole = live ? `${revisionText(live)} (${elapsed(live.at)} ago)` : "nothing";
  if (partial) return `${whole}, and part of #${partial.revision}`;
  return live ? whole : "nothing yet";
}

/** An older server sends no notes. */
function notesText(notes: LaneNote[] = []): string {
  return notes.map(({ text, run }) => printable(text) + (run ? ` (run ${run})` : "")).join("; ");
}

export function pipelinesText(pipelines: PipelineView[]): string {
  const several = new Set(pipelines.map(({ project }) => project)).size > 1;
  const rows = pipelines.flatMap(({ project, name, stages }) =>
    stages.map((stage) => [
      ...(several ? [printable(project)] : []),
      name,
      stage.wave ? `${stage.name} (${stage.wave})` : stage.name,
      liveText(stage),
      notesText(stage.notes),
    ]),
  );
  return table([...(several ? ["PROJECT"] : []), "PIPELINE", "STAGE", "LIVE", "NOW"], rows);
}

function environmentsText(environments: EnvironmentView[]): string {
  const rows = environments.map(({ environment, since, release, replacedBy, partial, notes }) => {
    const title = `${(release.restores ?? release).title} (${elapsed(since)} ago)`;
    const live = replacedBy ? `run ${replacedBy}, over ${title}` : title;
    const cells = [
      release.project,
      release.blueprint,
      environment ?? "",
      partial ? `${live}, and part of ${partial.title}` : live,
    ];
    return [...cells.map(printable), notesText(notes)];
  });
  return table(["PROJECT", "BLUEPRINT", "ENVIRONMENT", "LIVE", "NOW"], rows);
}

function awaitingText(releases: Release[]): string {
  const rows = releases.map(({ id, title, blueprint, environments, approvers }) => {
    const awaited = approvers.flatMap(({ name, approvedAt }) => (approvedAt ? [] : name));
    return [id, title, blueprint, environments.join(", "), awaited.join(", ")].map(printable);
  });
  return table(["RELEASE", "TITLE", "BLUEPRINT", "ENVIRONMENTS", "AWAITS"], rows);
}

export async function showStatus(cli: Cli): Promise<void> {
  const client = await cli.client();
  const pipelines = await readPages(Number.POSITIVE_INFINITY, async (page) => {
    const { pipelines, next } = await client.call(pipelineRoutes.listPipelines, page);
    return [pipelines, next];
  });
  const { live: environments } = await client.call(releaseRoutes.listLiveReleases, {});
  const active = await readPages(Number.POSITIVE_INFINITY, async (page) => {
    const { releases, next } = await client.call(releaseRoutes.listReleases, { ...page, active: true });
    return [releases, next];
  });
  const pendingReleases = active.filter(({ status }) => status === "pending_approval");
  const tables = [
    ...(pipelines.length > 0 ? [pipelinesText(pipelines)] : []),
    ...(environments.length > 0 ? [environmentsText(environments)] : []),
    ...(pendingReleases.length > 0 ? [awaitingText(pendingReleases)] : []),
  ];
  cli.print({ pipelines, environments, pendingReleases }, () => tables.join("\n\n") || "No pipeline has run yet.");
}
